import { hash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { relative, resolve } from 'node:path';
import { Memo } from '@x/cache-core/internal';
import type { FragmentContext } from './context.js';

/*
 * With the view cache on, a template doesn't change within a process, but it does from one release to the
 * next. So a fragment is stored with the names of the templates that its request had used by then, and a digest
 * of their texts. It is not in the key, since a lookup comes before the includes in the fragment's body are known.
 */

/** The field names are part of the stored format. */
export interface TemplateStamp {
  /** One on each line, relative to the folder of views, which may be another in each release. */
  readonly names: string;
  readonly digest: string;
}

interface App {
  get?(setting: 'views'): string | string[] | undefined;
}

const MOST_LISTS = 1000;

function digestOfFile(file: string): string {
  try {
    return statSync(file).isFile() ? hash('sha256', readFileSync(file), 'base64url') : '';
  } catch {
    return '';
  }
}

/** The texts of one app's templates, as this process has them. */
class TemplateTexts {
  /** The digest of each text that a file has had, the latest last. Pug may still have any of them inlined. */
  private readonly byFile = new Map<string, string[]>();
  private readonly byList = new Memo<string, string>(MOST_LISTS);
  private readonly names = new Map<string, string>();

  constructor(private readonly folder: string) {}

  /** Call it as the engine loads a template, which it then keeps whatever happens to the file. */
  load(path: string, mayBeCached: boolean): void {
    if (mayBeCached && this.byFile.has(path)) return;
    const file = resolve(path);
    const digest = digestOfFile(file);
    const known = this.byFile.get(file) ?? [];
    if (known.at(-1) === digest) return;
    this.byFile.set(file, [...known.filter((each) => each !== digest), digest]);
    this.byList.clear();
  }

  nameOf(file: string): string {
    let name = this.names.get(file);
    if (name === undefined) this.names.set(file, (name = relative(this.folder, file)));
    return name;
  }

  digestOf(names: string): string {
    let digest = this.byList.get(names);
    if (digest !== undefined) return digest;
    const files = names.split('\n').map((name) => resolve(this.folder, name));
    for (const file of files) this.load(file, true);
    digest = hash('sha256', files.map((file) => this.byFile.get(file)).join(), 'base64url').slice(0, 22);
    this.byList.keep(names, digest);
    return digest;
  }
}

const NO_APP: App = {};
const byApp = new WeakMap<App, TemplateTexts>();

export function textsOf({ request }: FragmentContext): TemplateTexts {
  const { app = NO_APP } = request.res as { app?: App };
  let texts = byApp.get(app);
  if (!texts) byApp.set(app, (texts = new TemplateTexts(resolve([app.get?.('views')].flat()[0] ?? ''))));
  return texts;
}

/** Notes that the request has used these templates: one name, or the `names` of a fragment that was a hit. */
export function noteUsed(context: FragmentContext, names: string): void {
  (context.usedTemplates ??= new Set()).add(names);
}

export function stampOf(context: FragmentContext): TemplateStamp | undefined {
  if (!context.usedTemplates) return undefined;
  const names = [...new Set([...context.usedTemplates].flatMap((each) => each.split('\n')))]
    .sort()
    .join('\n');
  return { names, digest: textsOf(context).digestOf(names) };
}

export const isCurrent = (context: FragmentContext, { names, digest }: TemplateStamp): boolean =>
  textsOf(context).digestOf(names) === digest;
