import { warnOfSurplus } from '@x/cache-core/internal';
import { readFileSync } from 'node:fs';
import { noteTemplate, useTemplate } from '../templates/template-files.js';
import { BUFFERED_LOCALS, bufferedCall } from './buffered.js';
import { checkEngine, type Locals, type ViewEngine, viewEngine } from './engine.js';

/** Its `dependencies` are the files that it includes or extends. */
type Template = ((locals: object) => string) & { readonly dependencies: readonly string[] };

interface Pug {
  cache: Record<string, Template | undefined>;
  compileFile(path: string, options: object): Template;
}

interface Plugin {
  read?: ((file: string, options: object) => unknown) | undefined;
  postLink?(tree: { nodes: unknown[] }): unknown;
}

const CACHE_PREFIX = 'x-cache:';
const BLOCK = bufferedCall(
  { locals: 'locals', output: 'pug_html' },
  '[id, ...options, block || function () {}]',
);

// First in the template, so that a mixin of the app's under this name replaces it. Pug drops it if unused.
function withMixin(tree: { nodes: unknown[] }): unknown {
  const block = { type: 'Block', nodes: [{ type: 'Code', val: `${BLOCK};`, buffer: false, debug: false }] };
  const mixin = { type: 'Mixin', name: 'fragment', args: 'id, ...options', call: false, block, debug: false };
  return { ...tree, nodes: [mixin, ...tree.nodes] };
}

/** Pug allows only one plugin to read files, so ours wraps the app's. */
function pluginsWithOurs(theirs: readonly Plugin[]): Plugin[] {
  const reader = theirs.find((plugin) => plugin.read);
  const read = (file: string, options: object): unknown => {
    noteTemplate(file);
    useTemplate(file, 'file');
    return reader?.read ? reader.read(file, options) : readFileSync(file);
  };
  const others = theirs.map((plugin) =>
    plugin === reader ? (Object.create(plugin, { read: { value: undefined } }) as Plugin) : plugin,
  );
  return [...others, { read, postLink: withMixin }];
}

function compile(pug: Pug, path: string, locals: Locals): Template {
  noteTemplate(path);
  useTemplate(path, 'file');
  return pug.compileFile(path, {
    ...locals,
    compileDebug: locals.compileDebug ?? (process.env.NODE_ENV === 'production' ? false : undefined),
    plugins: pluginsWithOurs((locals.plugins ?? []) as Plugin[]),
    cache: false,
  });
}

/**
 * Pug as a view engine, with the mixin `+fragment('id', options)` and an indented block.
 *
 * @param module The `pug` module.
 * @example
 * app.engine('pug', pugEngine(pug));
 */
export function pugEngine(module: object): ViewEngine {
  warnOfSurplus('pugEngine()', arguments, 1);
  checkEngine('pugEngine()', module, 'the pug module', ['compileFile']);
  const pug = module as Pug;
  return viewEngine((path, locals) => {
    Object.assign(locals, BUFFERED_LOCALS, { filename: path });
    // Under a key of our own, since Pug's would also serve renders that lack the mixin's locals.
    const compiled = locals.cache ? pug.cache : {};
    return () => {
      const template = (compiled[CACHE_PREFIX + path] ??= compile(pug, path, locals));
      for (const file of [path, ...template.dependencies]) useTemplate(file);
      return template(locals);
    };
  });
}
