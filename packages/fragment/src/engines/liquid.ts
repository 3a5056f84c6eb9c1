import { isPending, type MaybePromise, warnOfSurplus } from '@x/cache-core/internal';
import { fragmentCall, tagOptions } from '../cache/call.js';
import { block } from '../templates/block.js';
import { dropViewFunctions } from '../templates/locals.js';
import { noteTemplate, useTemplate } from '../templates/template-files.js';
import { checkEngine, type ViewEngine, viewEngine } from './engine.js';
import { type Context, TagArguments, type TagToken } from './liquid-arguments.js';
import { dynamicTag, partialTag } from './tags.js';

type Steps = Generator<unknown, unknown, never>;
type Print = (values: unknown[], named: Record<string, unknown>) => unknown;

interface Liquid {
  readonly tags: Record<string, unknown>;
  readonly parser: { parseToken(token: TagToken, rest: TagToken[]): unknown };
  readonly options: { fs: { readFile(path: string): unknown } };
  readonly renderer: {
    renderTemplates(templates: { token?: { file?: string } }[], ...rest: unknown[]): unknown;
  };
  registerTag(name: string, tag: object): void;
  render(templates: unknown[], context: Context): Promise<unknown>;
  renderSync(templates: unknown[], context: Context): string;
  express(): ViewEngine;
}

const extended = new WeakSet<Liquid>();

function renderBody(liquid: Liquid, body: unknown[], context: Context): MaybePromise<string> {
  if (context.sync) return liquid.renderSync(body, context);
  const depth = context.scopes.length;
  return liquid.render(body, context).then(String, (error: unknown) => {
    // Liquid doesn't pop a failed loop's variables, and rendering continues if a stale copy is served.
    context.scopes.length = depth;
    throw error;
  });
}

function fragmentTag(liquid: Liquid): object {
  return class {
    private readonly args: TagArguments;
    private readonly body: unknown[] = [];

    constructor(
      readonly token: TagToken,
      rest: TagToken[],
      _liquid: Liquid,
      parser = liquid.parser,
    ) {
      this.args = new TagArguments(token);
      for (let next; (next = rest.shift())?.name !== 'endfragment';) {
        if (!next) throw new Error(`tag ${token.getText()} not closed`);
        this.body.push(parser.parseToken(next, rest));
      }
    }

    *render(context: Context): Steps {
      const { values, named } = yield* this.args.read(context);
      const body = (): MaybePromise<string> => renderBody(liquid, this.body, context);
      const text = block(fragmentCall(values[0], tagOptions(values.slice(1), named)), body);
      return isPending(text) ? yield text : text;
    }
  };
}

function inlineTag(print: Print): object {
  return class {
    private readonly args: TagArguments;

    constructor(readonly token: TagToken) {
      this.args = new TagArguments(token);
    }

    *render(context: Context): Steps {
      const { values, named } = yield* this.args.read(context);
      return print(values, named);
    }
  };
}

function extend(liquid: Liquid): void {
  if (extended.has(liquid)) return;
  extended.add(liquid);
  liquid.registerTag('fragment', fragmentTag(liquid));
  const inline: Record<string, Print> = { dynamic: dynamicTag, partial: partialTag };
  for (const [name, print] of Object.entries(inline)) {
    if (!liquid.tags[name]) liquid.registerTag(name, inlineTag(print));
  }
  const { fs } = liquid.options;
  const readFile = (path: string): unknown => {
    noteTemplate(path);
    useTemplate(path, 'file');
    return fs.readFile(path);
  };
  liquid.options.fs = Object.create(fs, { readFile: { value: readFile } }) as typeof fs;
  const renderTemplates = liquid.renderer.renderTemplates.bind(liquid.renderer);
  liquid.renderer.renderTemplates = (templates, ...rest) => {
    const file = templates[0]?.token?.file;
    if (file) useTemplate(file);
    return renderTemplates(templates, ...rest);
  };
}

/**
 * LiquidJS as a view engine, with `{% fragment 'id', duration: 60 %}…{% endfragment %}`. It adds that tag,
 * `{% dynamic %}` and `{% partial %}` to the instance.
 *
 * @example
 * app.engine('liquid', liquidEngine(new Liquid()));
 */
export function liquidEngine(instance: object): ViewEngine {
  warnOfSurplus('liquidEngine()', arguments, 1);
  checkEngine('liquidEngine()', instance, 'an instance of Liquid', ['registerTag', 'express']);
  const liquid = instance as Liquid;
  // Earlier versions keep their tags in an object of another kind, and take no class for one.
  if (typeof liquid.tags.if !== 'function') throw new TypeError('liquidEngine() needs LiquidJS 10 or later');
  extend(liquid);
  const render = liquid.express();
  return viewEngine((path, locals, view) => {
    dropViewFunctions(locals);
    return () =>
      new Promise((resolve, reject) =>
        render.call(view, path, locals, (error, html) => (error ? reject(error) : resolve(html as string))),
      );
  });
}
