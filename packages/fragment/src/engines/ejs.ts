import { checkValue, isObject, rule, warnOfSurplus } from '@x/cache-core/internal';
import { noteTemplate, useTemplate } from '../templates/template-files.js';
import { BUFFERED_LOCALS, bufferedCall, callsUndeclared } from './buffered.js';
import { ejsOf, isEjsMate, localsForRun } from './ejs-mate.js';
import { checkEngine, type Locals, type ViewEngine, viewEngine } from './engine.js';

interface Template {
  source: string;
  generateSource(): void;
  compile(): unknown;
}

/** The parts of EJS that are replaced while it renders one of our views. */
interface Hooks {
  cache: { get(key: string): unknown; set(key: string, template: unknown): void };
  fileLoader(path: string): unknown;
  compile(text: string, options: object): unknown;
}

type RenderFile = (path: string, locals: object, ...optionsAndCallback: unknown[]) => void;

interface Ejs extends Hooks {
  /** Later versions don't have it. */
  VERSION?: string;
  Template: new (text: string, options: object) => Template;
  renderFile: RenderFile;
}

const CACHE_PREFIX = 'x-cache:';
const PRINTED_TEXT = /^ *; __append\(".*"\)$/gm;
const hooked = new WeakSet<Ejs>();

// Declares `fragment` in the compiled code, not in the template's text, so errors quote the file as it is.
function withBlockForm(template: Template): Template {
  // Not by EJS's name for them, which a local called `locals` hides. ejs-mate always has one.
  const call = bufferedCall({ locals: '__xCacheLocals', output: '__output' }, 'args');
  const generate = template.generateSource.bind(template);
  template.generateSource = () => {
    generate();
    if (!callsUndeclared(template.source.replace(PRINTED_TEXT, ''), 'fragment')) return;
    template.source = `const __xCacheLocals = arguments[0]; function fragment(...args) { ${call}; }\n${template.source}`;
  };
  return template;
}

/** EJS finds its includes through its own exports, so those are replaced for one synchronous render. */
function withHooks<T>(ejs: Ejs, render: () => T): T {
  if (hooked.has(ejs)) return render();
  const { cache, fileLoader, compile } = ejs;
  const hooks: Hooks = {
    cache: Object.assign(Object.create(cache) as object, {
      get: (key: string) => (useTemplate(key), cache.get(CACHE_PREFIX + key)),
      set: (key: string, template: unknown) => cache.set(CACHE_PREFIX + key, template),
    }),
    fileLoader(path) {
      noteTemplate(path);
      useTemplate(path, 'file');
      return fileLoader(path);
    },
    compile: (text, options) =>
      text.includes('fragment')
        ? withBlockForm(new ejs.Template(text, options)).compile()
        : compile(text, options),
  };
  hooked.add(Object.assign(ejs, hooks));
  try {
    return render();
  } finally {
    hooked.delete(Object.assign(ejs, { cache, fileLoader, compile }));
  }
}

function textFrom(renderFile: RenderFile, path: string, locals: Locals, options: object | undefined): string {
  const { views, 'view options': viewOptions } = locals.settings ?? {};
  const given = options ? [{ views, cache: locals.cache, ...viewOptions, ...options }] : [];
  let outcome: [error?: unknown, html?: unknown] = [];
  renderFile(path, locals, ...given, (...result: typeof outcome) => (outcome = result));
  const [error, html] = outcome;
  if (isObject(error) && /^layout is not defined$/m.test(String(error.message)))
    error.message = `${String(error.message)}. If these views are for ejs-mate, use ejsEngine(ejsMate)`;
  if (error) throw error;
  if (typeof html === 'string') return html;
  Promise.resolve(html).catch(() => undefined);
  throw new TypeError('ejsEngine() needs synchronous templates: leave out the "async" option of EJS');
}

const defaultOf = (module: unknown): unknown =>
  (module as { default?: object } | undefined)?.default ?? module;

function checkedEjs(module: unknown): Ejs {
  const ejs = defaultOf(module) as Ejs;
  checkEngine('ejsEngine()', ejs, 'the ejs module', ['renderFile', 'Template']);
  if (/^[0-2]\./.test(ejs.VERSION ?? ''))
    throw new TypeError(
      `ejsEngine() needs EJS 3 or later, but got ${ejs.VERSION}. Holes work without the adapter`,
    );
  return ejs;
}

function mateEngine(
  ejsMate: RenderFile,
  { ejs: given = ejsOf(ejsMate), ...others }: { ejs?: unknown } = {},
): ViewEngine {
  if (Object.keys(others).length > 0)
    throw new TypeError("ejsEngine(): ejs-mate takes options for EJS only from app.set('view options')");
  if (!given)
    throw new TypeError(
      "ejsEngine() can't find the EJS that ejs-mate uses. Pass it: ejsEngine(ejsMate, { ejs })",
    );
  const ejs = checkedEjs(given);
  return viewEngine((path, locals) => {
    Object.assign(locals, BUFFERED_LOCALS);
    return () => withHooks(ejs, () => textFrom(ejsMate, path, localsForRun(locals), undefined));
  });
}

/**
 * EJS 3 and later as a view engine, with `<% fragment('id', options, () => { %>…<% }) %>`.
 *
 * @param ejs The `ejs` module, or `ejs-mate`.
 * @param options Options for EJS, such as `{ rmWhitespace: true }`. Default: those it takes from Express.
 * With ejs-mate only `{ ejs }`, the module that it renders with, which a bundled app must name.
 * @example
 * app.engine('ejs', ejsEngine(ejs));
 */
export function ejsEngine(ejs: object, options?: object): ViewEngine {
  warnOfSurplus('ejsEngine()', arguments, 2);
  checkValue('ejsEngine()', 'the second argument', options ?? {}, rule('options for EJS', isObject));
  if (isEjsMate(defaultOf(ejs))) return mateEngine(defaultOf(ejs) as RenderFile, options);
  const exported = checkedEjs(ejs);
  return viewEngine((path, locals) => {
    Object.assign(locals, BUFFERED_LOCALS);
    return () => withHooks(exported, () => textFrom(exported.renderFile, path, locals, options));
  });
}
