import { warnOfSurplus } from '@x/cache-core/internal';
import { fragmentCall, tagOptions } from '../cache/call.js';
import { block } from '../templates/block.js';
import { dropViewFunctions } from '../templates/locals.js';
import { deferTransform } from '../templates/placeholders.js';
import { noteTemplate, useTemplate } from '../templates/template-files.js';
import { checkEngine, type ViewEngine, viewEngine } from './engine.js';
import { dynamicTag, partialTag } from './tags.js';

type Context = Record<string, unknown> | undefined;
type Template = (context: unknown, options: { indent?: string; partials?: object }) => string;
type Helper = (this: Context, ...args: unknown[]) => unknown;

interface HelperOptions {
  readonly hash: Record<string, unknown>;
  readonly fn?: (context: unknown) => string;
  readonly lookupProperty: (context: unknown, name: string) => unknown;
}

interface ExpressHandlebars {
  readonly handlebars: { readonly helpers: object };
  readonly helpers: object | undefined;
  renderView(path: string, locals: object): Promise<string>;
  getTemplate(path: string, options: object): Promise<Template>;
  _renderTemplate(template: Template, context: unknown, options: { partials?: object }): string;
}

/** Without arguments, `{{partial}}` is still the field of that name in the app's data. */
function helper(
  name: string,
  run: (values: unknown[], options: HelperOptions, context: Context) => unknown,
): Helper {
  return function (...args) {
    const options = args.pop() as HelperOptions;
    if (args.length > 0 || options.fn) return run(args, options, this);
    return this && options.lookupProperty(this, name);
  };
}

const HELPERS = {
  fragment: helper('fragment', ([id, ...values], { hash, fn }, context) => {
    if (!fn) throw new TypeError("fragment is a block helper: write {{#fragment 'id'}}…{{/fragment}}");
    return block(fragmentCall(id, tagOptions(values, hash)), () => fn(context));
  }),
  dynamic: helper('dynamic', (values, { hash }) => dynamicTag(values, hash)),
  partial: helper('partial', (values, { hash }) => partialTag(values, hash)),
};

/** Every render loads all the partials, so a template counts as used only when it runs. */
const files = new WeakMap<Template, string>();

function run(template: Template, ...args: Parameters<Template>): string {
  const file = files.get(template);
  if (file) useTemplate(file);
  return template(...args);
}

// Handlebars indents each line of a partial, but a token hides the lines of the text it stands for.
// Handlebars indents the first line (the token), and we indent the rest once the text is known.
function deferIndent(partial: Template): Template {
  return (context, options) => {
    const text = run(partial, context, options);
    const { indent } = options;
    if (!indent) return text;
    const rest = (filled: string): string => {
      if (filled === '') throw new Error('An empty partial has no first line to indent');
      return filled.replace(/\n(?!$)/g, `\n${indent}`);
    };
    return deferTransform(text, rest) ?? text;
  };
}

/** Wraps the instance so that trimming and indenting are deferred until the fragments' text is known. */
function adapted(instance: ExpressHandlebars): ExpressHandlebars {
  const overrides: Partial<ExpressHandlebars> = {
    async getTemplate(path, options) {
      noteTemplate(path);
      const template = await instance.getTemplate(path, options);
      files.set(template, path);
      return template;
    },
    _renderTemplate(template, context, options) {
      const partials = Object.entries(options.partials ?? {}).map(([name, partial]: [string, unknown]) => [
        name,
        typeof partial === 'function' ? deferIndent(partial as Template) : partial,
      ]);
      const finish = (text: string): string => instance._renderTemplate(() => text, context, options);
      const text = run(template, context, { ...options, partials: Object.fromEntries(partials) as object });
      return deferTransform(text, finish) ?? finish(text);
    },
  };
  return Object.assign(Object.create(instance) as ExpressHandlebars, overrides);
}

/**
 * express-handlebars as a view engine, with `{{#fragment 'id' duration=60}}…{{/fragment}}`.
 *
 * @param expressHandlebars What `create()` of express-handlebars gives.
 * @example
 * app.engine('hbs', handlebarsEngine(create({ extname: '.hbs' })));
 */
export function handlebarsEngine(expressHandlebars: object): ViewEngine {
  warnOfSurplus('handlebarsEngine()', arguments, 1);
  const takes = 'what create() of express-handlebars gives';
  checkEngine('handlebarsEngine()', expressHandlebars, takes, ['renderView', 'getTemplate']);
  const instance = adapted(expressHandlebars as ExpressHandlebars);
  return viewEngine((path, locals) => {
    dropViewFunctions(locals);
    const theirs = { ...instance.handlebars.helpers, ...instance.helpers };
    const ours = Object.entries(HELPERS).filter(([name]) => !(name in theirs));
    locals.helpers = { ...Object.fromEntries(ours), ...(locals.helpers as object | undefined) };
    return () => instance.renderView(path, locals);
  });
}
