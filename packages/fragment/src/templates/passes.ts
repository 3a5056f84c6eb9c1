import { attempt, type MaybePromise, then } from '@x/cache-core/internal';
import type { Batch } from '../cache/batch.js';
import { NotReached, type Part } from './part.js';
import type { Purpose } from './run.js';

/** The output of one run of a body: text, with tokens for the `awaited` parts. */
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
 * Reruns a template to render the bodies of fragments that missed (see `Render`). A body can't be saved as a
 * closure and called later, because its loop variables would have changed. So a pass runs the template from
 * the top, entering only the requested parts and their ancestors. It starts once no short wait is in
 * progress, so that sibling misses share it. Every request is settled, with `NotReached` if the pass never
 * got to its part.
 */
export class Passes {
  private next = new Map<Part, BodyRequest>();
  private current = new Map<Part, BodyRequest>();
  /** The parts whose bodies this pass must run: the requested ones and their ancestors. */
  private readonly partsToEnter = new Set<Part>();
  private state: 'idle' | 'scheduled' | 'running' = 'idle';
  private bodyFailed = false;

  constructor(
    private readonly batch: Batch,
    /** Runs the template from the top. */
    private readonly pass: () => MaybePromise<unknown>,
    /** Receives a body's error that the template didn't catch, as wrapped by the engine. */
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

  /** Called when the template reaches a part that it has seen before. Runs its body if this pass needs it. */
  reach(part: Part, run: (purpose: Purpose) => MaybePromise<Draft>): MaybePromise<void> {
    if (!this.partsToEnter.delete(part)) return undefined;
    const request = this.current.get(part);
    this.current.delete(part);
    return attempt(
      () => then(run(request?.purpose ?? 'traverse'), (draft) => request?.resolve(draft)),
      (error) => {
        request?.reject(error);
        if (part.hasFallback) return;
        this.bodyFailed ||= request !== undefined;
        // Rethrow through the template, which may catch it, or add its file and line.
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
      // A sibling whose lookup is pending may miss too, and join this pass. `onIdle` schedules it again.
      if (this.batch.isIdle) void this.during(() => this.runRequestedBodies());
    });
  }

  private async runRequestedBodies(): Promise<void> {
    [this.current, this.next] = [this.next, new Map()];
    this.bodyFailed = false;
    for (const part of this.current.keys()) if (!part.isAbandoned) this.addPathTo(part);
    try {
      await this.pass();
    } catch (error) {
      if (this.bodyFailed) this.fail(error);
    }
    this.partsToEnter.clear();
    for (const { reject } of this.current.values()) reject(new NotReached());
  }

  private addPathTo(part: Part | undefined): void {
    for (; part && !this.partsToEnter.has(part); part = part.parent) this.partsToEnter.add(part);
  }
}
