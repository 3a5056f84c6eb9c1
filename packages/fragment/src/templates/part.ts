import { attempt, isPending, type MaybePromise, type Scope, then } from '@x/cache-core/internal';

/** A later pass of the template didn't reach a fragment that an earlier pass had found. */
export class NotReached extends Error {
  constructor() {
    super('The template did not reach this fragment when it was run again');
  }
}

/** One piece of a render: the whole view, a fragment or a partial. It keeps its outcome between passes. */
export class Part {
  text: string | undefined;
  failure: { readonly error: unknown } | undefined;
  /** Resolves once there is a text or a failure. */
  settled: Promise<void> | undefined;
  token: string | undefined;
  /** Where its body runs, in every pass. */
  scope: Scope | undefined;
  /** A stale copy is served if the body fails, so that failure must not abort the pass. */
  hasFallback = false;
  private children: Map<string, Part> | undefined;

  constructor(readonly parent?: Part) {}

  /** Whether it is, or is inside, a part that has failed. */
  get isAbandoned(): boolean {
    return this.failure !== undefined || (this.parent?.isAbandoned ?? false);
  }

  child(name: string): Part | undefined {
    return this.children?.get(name);
  }

  addChild(name: string): Part {
    const child = new Part(this);
    (this.children ??= new Map()).set(name, child);
    return child;
  }

  /** Runs `work` and records its text or error. `settled` stays unset if it finishes synchronously. */
  settleBy(work: () => MaybePromise<string>): void {
    const outcome = attempt(
      () => then(work(), (text) => void (this.text = text)),
      (error) => void (this.failure ??= { error }),
    );
    if (isPending(outcome)) this.settled = outcome;
  }
}
