import { warnOfSurplus } from '@x/cache-core/internal';
import { AsyncResource } from 'node:async_hooks';
import { VIEW_FUNCTIONS } from '../templates/locals.js';
import { noteTemplate, useTemplate } from '../templates/template-files.js';
import { checkEngine, type ViewEngine, viewEngine } from './engine.js';
import { FragmentExtension, type Template } from './nunjucks-tag.js';

type Callback<Result = unknown> = (error: unknown, result?: Result) => void;
type Call = (...args: unknown[]) => unknown;

interface Environment {
  readonly asyncFilters: readonly string[];
  readonly globals: Record<string, unknown>;
  hasExtension(name: string): boolean;
  addExtension(name: string, extension: object): void;
  getFilter(name: string): Call;
  getTemplate: Call;
  invalidateCache(): void;
  render(path: string, locals: object, done: Callback<string>): void;
}

const EXTENSION = 'XCacheFragment';

/** Binds the callback's async context: a connection pool could otherwise resume in another request's. */
function keepingContext(call: Call): Call {
  return function (this: unknown, ...args) {
    const done = args.at(-1);
    return call.apply(
      this,
      typeof done === 'function' ? args.with(-1, AsyncResource.bind(done as Call)) : args,
    );
  };
}

function extend(environment: Environment): void {
  if (environment.hasExtension(EXTENSION)) return;
  const extension = new FragmentExtension(environment);
  environment.addExtension(EXTENSION, extension);
  // As globals, since an imported macro sees no locals.
  environment.globals.dynamic ??= VIEW_FUNCTIONS.dynamic;
  environment.globals.partial ??= VIEW_FUNCTIONS.partial;

  const getFilter = environment.getFilter.bind(environment);
  environment.getFilter = (name) =>
    environment.asyncFilters.includes(name) ? keepingContext(getFilter(name)) : getFilter(name);

  const getTemplate = keepingContext(environment.getTemplate.bind(environment));
  environment.getTemplate = (...args) => {
    const done = args.at(-1) as Callback;
    const noting: Callback<Template> = (error, template) => {
      if (template?.path) {
        noteTemplate(template.path);
        useTemplate(template.path);
      }
      extension.lastLoaded = template;
      done(error, template);
    };
    return getTemplate(...(typeof done === 'function' ? args.with(-1, noting) : args));
  };
}

/**
 * Nunjucks as a view engine, with `{% fragment 'id', duration=60 %}…{% endfragment %}`. It adds the tag to
 * the environment. Don't give Nunjucks the app as well (`express: app`): it would bypass this engine.
 *
 * @example
 * app.engine('njk', nunjucksEngine(nunjucks.configure('views')));
 */
export function nunjucksEngine(nunjucksEnvironment: object): ViewEngine {
  warnOfSurplus('nunjucksEngine()', arguments, 1);
  const takes = 'an Environment of Nunjucks, version 3.2 or later';
  checkEngine('nunjucksEngine()', nunjucksEnvironment, takes, ['render', 'addExtension', 'invalidateCache']);
  const environment = nunjucksEnvironment as Environment;
  extend(environment);
  return viewEngine((path, locals) => {
    // Otherwise a fragment invalidated by a template edit would be rendered again from the old template.
    if (!locals.cache) environment.invalidateCache();
    for (const [name, ours] of Object.entries(VIEW_FUNCTIONS)) {
      if (locals[name] === ours && name in environment.globals) delete locals[name];
    }
    return () =>
      new Promise((resolve, reject) =>
        environment.render(path, locals, (error, html) => (error ? reject(error) : resolve(html as string))),
      );
  });
}
