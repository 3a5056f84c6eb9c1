import { checkValue, isObject, rule, warnOfSurplus } from '@x/cache-core/internal';
import { noteTemplate } from '../templates/template-files.js';
import { BUFFERED_LOCALS, bufferedCall, callsUndeclared } from './buffered.js';
import { checkEngine, type Locals, type ViewEngine, viewEngine } from './engine.js';

interface Template {
  source: string;
  opts: { localsName: string };
  generateSource(): void;
  compile(): unknown;
}

/** The parts of EJS that are replaced while it renders one of our views. */
interface Hooks {
  cache: { get(key: string): unknown; set(key: string, template: unknown): void };
  fileLoader(path: string): unknown;
  compile(text: string, options: object): unknown;
}

interface Ejs extends Hooks {
  Template: new (text: string, options: object) => Template;
  renderFile(path: string, locals: object, ...optionsAndCallback: unknown[]): void;
}

const CACHE_PREFIX = 'x-cache:';
const PRINTED_TEXT = /^ *; __append\(".*"\)$/gm;
const hooked = new WeakSet<Ejs>();

// Declares `fragment` in the compiled code, not in the template's text, so errors quote the file as it is.
function withBlockForm(template: Template): Template {
  const call = bufferedCall({ locals: template.opts.localsName, output: '__output' }, 'args');
  const generate = template.generateSource.bind(template);
  template.generateSource = () => {
    generate();
    if (!callsUndeclared(template.source.replace(PRINTED_TEXT, ''), 'fragment')) return;
    template.source = `function fragment(...args) { ${call}; }\n${template.source}`;
  };
  return template;
}

/** EJS finds its includes through its own exports, so those are replaced for one synchronous render. */
function withHooks<T>(ejs: Ejs, render: () => T): T {
  if (hooked.has(ejs)) return render();
  const { cache, fileLoader, compile } = ejs;
  const hooks: Hooks = {
    cache: Object.assign(Object.create(cache) as object, {
      get: (key: string) => cache.get(CACHE_PREFIX + key),
      set: (key: string, template: unknown) => cache.set(CACHE_PREFIX + key, template),
    }),
    fileLoader(path) {
      noteTemplate(path);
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

function renderFile(ejs: Ejs, path: string, locals: Locals, options: object | undefined): string {
  const { views, 'view options': viewOptions } = locals.settings ?? {};
  const given = options ? [{ views, cache: locals.cache, ...viewOptions, ...options }] : [];
  let outcome: [error?: unknown, html?: unknown] = [];
  ejs.renderFile(path, locals, ...given, (...result: typeof outcome) => (outcome = result));
  const [error, html] = outcome;
  if (error) throw error;
  if (typeof html === 'string') return html;
  Promise.resolve(html).catch(() => undefined);
  throw new TypeError('ejsEngine() needs synchronous templates: leave out the "async" option of EJS');
}

/**
 * EJS 3 and later as a view engine, with `<% fragment('id', options, () => { %>…<% }) %>`.
 *
 * @param ejs The `ejs` module.
 * @param options Options for EJS, such as `{ rmWhitespace: true }`. Default: those it takes from Express.
 * @example
 * app.engine('ejs', ejsEngine(ejs));
 */
export function ejsEngine(ejs: object, options?: object): ViewEngine {
  warnOfSurplus('ejsEngine()', arguments, 2);
  const exported = ((ejs as { default?: object } | undefined)?.default ?? ejs) as Ejs;
  checkEngine('ejsEngine()', exported, 'the ejs module', ['renderFile', 'Template']);
  checkValue('ejsEngine()', 'the second argument', options ?? {}, rule('options for EJS', isObject));
  return viewEngine((path, locals) => {
    Object.assign(locals, BUFFERED_LOCALS);
    return () => withHooks(exported, () => renderFile(exported, path, locals, options));
  });
}
