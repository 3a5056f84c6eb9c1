import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import type { Scope } from '@x/cache-core/internal';
import { LOGGED_IN, loggedInFactor, userOf } from '@x/cache-core/internal/web';

/** A guest's empty local can only be told by its name from any other that is empty. */
const NAMES_A_USER = /user|viewer|visitor|account|member|auth(?!or)|^me$/i;

/** Not one that opens a string, as in `dynamic('user')`, unless that is an index: `it['user']`. */
const WORD = /(?<![\w$]|(?<!\[)['"])[\w$]+/g;

/** The words in a template, or `null` if it is not a file that we can read. */
type Words = ReadonlySet<string> | null;

/** Template files, each with its words once they have been needed. */
type Templates = Map<string, Words | undefined>;

// With the view cache on, an engine reads a file once, so any render may use any of these.
const compiled: Templates = new Map();

function wordsIn(file: string): Words {
  try {
    return new Set(readFileSync(file, 'utf8').match(WORD));
  } catch {
    return null;
  }
}

function namesOfUser(locals: Record<string, unknown>, req: IncomingMessage): string[] {
  const user = userOf(req);
  return Object.keys(locals).filter((name) =>
    user ? locals[name] === user : !locals[name] && NAMES_A_USER.test(name),
  );
}

/**
 * The locals of one render that hold the user, or for a guest would. The leak guard can't see `if (user)`,
 * which reads no property. So where a template has such a name, guests and users don't share a copy.
 */
export class UserLocals {
  private readonly templates: Templates;
  private names: readonly string[] | undefined;
  private named = false;

  constructor(
    private readonly locals: Record<string, unknown>,
    viewCache: boolean,
  ) {
    this.templates = viewCache ? compiled : new Map<string, Words | undefined>();
  }

  noteTemplate(file: string): void {
    if (!this.templates.has(file)) this.templates.set(file, undefined);
  }

  /** Call it when template code has run in `scope`. */
  account(scope: Scope | undefined): void {
    if (!scope?.guard || !scope.request) return;
    const { req } = scope.request;
    this.named ||= this.areNamed((this.names ??= namesOfUser(this.locals, req)));
    if (this.named) scope.dependencies.addFactor(LOGGED_IN, loggedInFactor(req));
  }

  private areNamed(names: readonly string[]): boolean {
    if (names.length === 0) return false;
    for (const [file, known] of this.templates) {
      const words = known === undefined ? wordsIn(file) : known;
      this.templates.set(file, words);
      if (!words || names.some((name) => words.has(name))) return true;
    }
    return false;
  }
}
