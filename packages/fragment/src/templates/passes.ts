import { attempt, type MaybePromise, then } from '@x/cache-core/internal';
import type { Batch } from '../cache/batch.js';
import { NotReached, type Part } from './part.js';
import type { Purpose } from './run.js';

/** What one run of a body gave: text, with tokens for the `awaited` parts. */
export interface Draft {
  readonly text: string;
  readonly awaited: ReadonlySet<Part>;
}

interface BodyRequest {
  readonly purpose: Purpose;
  readonly resolve: (draft: Draft) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Runs a template again for the parts that need their bodies. A body can only run in its own place:
 * kept for later, its loop variables would have moved on. One pass serves all the parts that are ready.
 */
export class Passes {
  private next = new Map<Part, BodyRequest>();
  private current = new Map<Part, BodyRequest>();
  /** The parts of this pass that have a wish, or enclose one that has. */
  private readonly onTheWay = new Set<Part>();
  private state: 'idle' | 'scheduled' | 'running' = 'idle';
  private bodyFailed = false;

  constructor(
    private readonly batch: Batch,
    /** Runs the template from the top. */
    private readonly pass: () => MaybePromise<unknown>,
    /** Is told of a body's error that the template didn't catch, as the engine words it. */
    private readonly fail: (error: unknown) => void,
  ) {
    batch.onIdle = this.schedule.bind(this);
  }

  /** Asks for a run of the part's body. */
  requestBody(part: Part, purpose: Purpose): Promise<Draft> {
    return new Promise((resolve, reject) => {
      this.next.set(part, { purpose, resolve, reject });
      this.schedule();
    });
  }

  /** The template has come to a part that it met before. Runs its body, if this pass needs that. */
  reach(part: Part, run: (purpose: Purpose) => MaybePromise<Draft>): MaybePromise<void> {
    if (!this.onTheWay.delete(part)) return undefined;
    const request = this.current.get(part);
    this.current.delete(part);
    return attempt(
      () => then(run(request?.purpose ?? 'through'), (draft) => request?.resolve(draft)),
      (error) => {
        request?.reject(error);
        if (part.hasFallback) return;
        this.bodyFailed ||= request !== undefined;
        // Through the template, which may catch it, or adds its file and line.
        throw error;
      },
    );
  }

  /** Runs a pass. Its lookups are sent together when it ends. */
  during<T>(pass: () => MaybePromise<T>): MaybePromise<T> {
    this.state = 'running';
    this.batch.hold();
    const end = (): void => {
      this.state = 'idle';
      this.batch.release();
      this.schedule();
    };
    return attempt(
      () => then(pass(), (result) => (end(), result)),
      (error) => {
        end();
        throw error;
      },
    );
  }

  private schedule(): void {
    if (this.state !== 'idle' || this.next.size === 0) return;
    this.state = 'scheduled';
    setImmediate(() => {
      this.state = 'idle';
      // While a sibling is still asking the store, its wish may yet join this pass.
      if (this.batch.isIdle) void this.during(() => this.runRequestedBodies());
    });
  }

  private async runRequestedBodies(): Promise<void> {
    [this.current, this.next] = [this.next, new Map()];
    this.bodyFailed = false;
    for (const part of this.current.keys()) if (!part.isAbandoned) this.markWayTo(part);
    try {
      await this.pass();
    } catch (error) {
      if (this.bodyFailed) this.fail(error);
    }
    this.onTheWay.clear();
    for (const { reject } of this.current.values()) reject(new NotReached());
  }

  private markWayTo(part: Part | undefined): void {
    for (; part && !this.onTheWay.has(part); part = part.parent) this.onTheWay.add(part);
  }
}
