import { isObject } from '@x/cache-core/internal';
import { type Call, fragmentCall, nameOf, tagOptions } from '../cache/call.js';
import { block } from '../templates/block.js';

type Done = (error: unknown, text?: string) => void;
type Content = (done: Done) => void;

interface SyntaxNode {
  findAll(type: unknown): { name: { value: string } }[];
}

interface Parser {
  nextToken(): { value: string };
  parseSignature(tolerant: null, noParentheses: true): unknown;
  advanceAfterBlockEnd(name?: string): void;
  parseUntilBlocks(name: string): SyntaxNode;
}

export interface Template {
  readonly path?: string;
  readonly compiled: boolean;
  render(locals: object): string;
}

type NodeClass = new (extension: object, method: string, args: unknown, contents: unknown[]) => unknown;

function callOf([id, ...values]: unknown[]): Call {
  const last = values.at(-1);
  const { __keywords: isNamed, ...named } = isObject(last) ? last : ({} as Record<string, unknown>);
  return fragmentCall(id, isNamed ? tagOptions(values.slice(0, -1), named) : tagOptions(values, {}));
}

/** The `{% fragment %}` tag. */
export class FragmentExtension {
  readonly tags = ['fragment'];
  /** The body has been escaped as it was rendered. */
  readonly autoescape = false;
  /** The template that the environment loaded most recently. */
  lastLoaded: Template | undefined;

  constructor(private readonly environment: { readonly asyncFilters: readonly string[] }) {}

  parse(
    parser: Parser,
    nodes: Record<'CallExtension' | 'CallExtensionAsync' | 'Filter', NodeClass>,
  ): unknown {
    const { value: tag } = parser.nextToken();
    const args = parser.parseSignature(null, true);
    parser.advanceAfterBlockEnd(tag);
    const body = parser.parseUntilBlocks('endfragment');
    parser.advanceAfterBlockEnd();
    // An asynchronous tag prints nothing inside a macro, so it is used only where the body needs it.
    return body.findAll(nodes.Filter).some(({ name }) => this.environment.asyncFilters.includes(name.value))
      ? new nodes.CallExtensionAsync(this, 'runAsync', args, [body])
      : new nodes.CallExtension(this, 'run', args, [body]);
  }

  run(_context: unknown, ...args: unknown[]): unknown {
    const content = args.pop() as Content;
    const call = callOf(args);
    return block(call, () => {
      let outcome: Parameters<Done> | undefined;
      content((...result) => (outcome ??= result));
      if (!outcome) {
        // Nunjucks reports an include's syntax error asynchronously. Rendering without a callback throws it
        // now.
        if (this.lastLoaded?.compiled === false) this.lastLoaded.render({});
        throw new Error(
          `A template that ${nameOf(call)} includes did not finish at once: it has an async ` +
            "filter or loader. Use async filters in the fragment's own body, or render it with partial()",
        );
      }
      if (outcome[0]) throw outcome[0];
      return outcome[1] as string;
    });
  }

  runAsync(_context: unknown, ...args: unknown[]): void {
    const [content, done] = args.splice(-2) as [Content, Done];
    const body = (): Promise<string> =>
      new Promise((resolve, reject) =>
        content((error, text) => (error ? reject(error) : resolve(text as string))),
      );
    // What `done` throws is an error of the template's later code, which has nowhere else to go.
    Promise.resolve(block(callOf(args), body))
      .then((text) => done(null, text))
      .catch(done);
  }
}
