import { attempt, type MaybePromise, type Scope, then } from '@x/cache-core/internal';
import { Batch } from '../cache/batch.js';
import type { FragmentContext } from '../cache/context.js';
import { NotReached, Part } from './part.js';
import { type Draft, Passes } from './passes.js';
import { type Body, inRun, type Purpose, type Run } from './run.js';
import { Tokens } from './tokens.js';
import { UserLocals } from './user-locals.js';

const MOST_DRAFTS = 4;

/**
 * One render of a view, in an engine that can't wait for a store.
 *
 * A fragment whose lookup answers at once is handled in place, so on a memory store the template runs
 * once. Any other puts out a token, and the lookups of a pass go out together. Hits then replace their
 * tokens. For misses the template runs again, but only their bodies are taken from that pass: all else
 * stays as it was first drafted, so a side effect such as `flash()` still shows. A part is drafted anew
 * only if the template changed one of its tokens, or a part inside it failed.
 */
export class Render {
  readonly batch = new Batch();
  readonly passes: Passes;
  /** The writes of its fragments, which the render waits for. */
  readonly saves: Promise<unknown>[] = [];
  /** Whether results rest on the template files, as they do where the view cache is off. */
  readonly watchesFiles: boolean;
  readonly userLocals: UserLocals;
  private readonly root = new Part();
  private issued: Tokens<Part> | undefined;

  constructor(
    readonly context: FragmentContext | undefined,
    scope: Scope | undefined,
    locals: Record<string, unknown>,
    private readonly template: Body,
  ) {
    this.watchesFiles = !locals.cache;
    this.userLocals = new UserLocals(locals, !this.watchesFiles);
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

  /** Runs a part's body, here and now. */
  draft(part: Part, body: Body, purpose: Purpose): MaybePromise<Draft> {
    const run: Run = { render: this, part, purpose, awaited: new Set(), over: false };
    return attempt(
      () =>
        then(
          inRun(run, () => (part.scope ? part.scope.run(body) : body())),
          (text) => {
            run.over = true;
            this.userLocals.account(part.scope);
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

  /** A draft's text, once the parts inside it have theirs. */
  complete(part: Part, draft: Draft, drafts = 1): MaybePromise<string> {
    if (this.isComplete(draft)) return draft.text;
    return this.fill(draft).then(async (text) => {
      if (text !== undefined) return text;
      if (drafts === MOST_DRAFTS) throw new NotReached();
      const anew = await this.passes.requestBody(part, drafts === 1 ? 'draft' : 'last');
      return this.complete(part, anew, drafts + 1);
    });
  }

  async fill({ text, awaited }: Draft): Promise<string | undefined> {
    await Promise.all(Array.from(awaited, (part) => part.settled));
    return this.tokens.fill(text, awaited);
  }
}
