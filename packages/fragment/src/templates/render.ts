import { attempt, type MaybePromise, type Scope, then } from '@x/cache-core/internal';
import { Batch } from '../cache/batch.js';
import type { FragmentContext } from '../cache/context.js';
import { ViewLocals } from '../cache/inputs.js';
import { NotReached, Part } from './part.js';
import { type Draft, Passes } from './passes.js';
import { type Body, inRun, type Purpose, type Run } from './run.js';
import { Tokens } from './tokens.js';

const MAX_DRAFTS = 4;

/**
 * One render of a view, in an engine that can't wait for a store. It guarantees that a fragment's body runs
 * only in its own place in the template, and that no token reaches the output or the cache.
 *
 * 1. The template runs once, giving a draft. A fragment whose lookup is synchronous, as on a memory store, is
 *    handled in place. Any other outputs a token, and the lookups of the pass are sent together.
 * 2. Hits replace their tokens.
 * 3. For misses the template runs again (`Passes`), but only their bodies are taken from that pass. The rest
 *    stays as first drafted, so a side effect such as `flash()` still shows.
 * 4. If the template altered or dropped a token, or an inner part failed, the enclosing part is drafted again
 *    with the real text or error. After `MAX_DRAFTS` drafts it fails with `NotReached`.
 */
export class Render {
  readonly batch = new Batch();
  readonly passes: Passes;
  /** The writes of its fragments, which the render waits for. */
  readonly saves: Promise<unknown>[] = [];
  /** Whether results depend on the template files, as they do where the view cache is off. */
  readonly watchesFiles: boolean;
  readonly viewLocals: ViewLocals | undefined;
  private readonly root = new Part();
  private issued: Tokens<Part> | undefined;

  constructor(
    readonly context: FragmentContext | undefined,
    scope: Scope | undefined,
    locals: Record<string, unknown>,
    private readonly template: Body,
  ) {
    this.watchesFiles = !locals.cache;
    this.viewLocals = context && new ViewLocals(context);
    this.root.scope = scope;
    this.passes = new Passes(
      this.batch,
      () => this.passes.reach(this.root, (purpose) => this.draft(this.root, template, purpose)),
      (error) => (this.root.failure ??= { error }),
    );
  }

  get tokens(): Tokens<Part> {
    return (this.issued ??= new Tokens());
  }

  result(): MaybePromise<string> {
    const { root } = this;
    const firstDraft = (): MaybePromise<Draft> => this.draft(root, this.template, 'draft');
    root.settleBy(() => then(this.passes.during(firstDraft), (draft) => this.complete(root, draft)));
    return then(root.settled, () =>
      then(this.saves.length > 0 ? Promise.all(this.saves) : undefined, () => {
        if (root.failure) throw root.failure.error;
        return root.text as string;
      }),
    );
  }

  /** Runs a part's body now, in the part's scope. */
  draft(part: Part, body: Body, purpose: Purpose): MaybePromise<Draft> {
    const run: Run = { render: this, part, purpose, awaited: new Set(), over: false };
    return attempt(
      () =>
        then(
          inRun(run, () => (part.scope ? part.scope.run(body) : body())),
          (text) => {
            run.over = true;

            return { text, awaited: run.awaited };
          },
        ),
      (error) => {
        run.over = true;
        throw error;
      },
    );
  }

  isComplete({ text, awaited }: Draft): boolean {
    return awaited.size === 0 && !this.issued?.areIn(text);
  }

  /** The draft's final text: fills its tokens, and drafts the part again if they can't be filled. */
  complete(part: Part, draft: Draft, drafts = 1): MaybePromise<string> {
    if (this.isComplete(draft)) return draft.text;
    return this.fill(draft).then(async (text) => {
      if (text !== undefined) return text;
      if (drafts === MAX_DRAFTS) throw new NotReached();
      const anew = await this.passes.requestBody(part, drafts === 1 ? 'draft' : 'last');
      return this.complete(part, anew, drafts + 1);
    });
  }

  async fill({ text, awaited }: Draft): Promise<string | undefined> {
    await Promise.all(Array.from(awaited, (part) => part.settled));
    return this.tokens.fill(text, awaited);
  }
}
