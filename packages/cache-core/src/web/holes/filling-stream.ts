import type { ServerResponse } from 'node:http';
import { isPending, type MaybePromise } from '../../foundation/maybe.js';
import type { Done, Output } from '../response-patch.js';
import type { Placements } from './placements.js';

/**
 * At least the high-water mark of the streams beneath, so writing this much makes them signal backpressure
 * too.
 */
const MIN_BACKLOG = 64 * 1024;
const NOTHING = Buffer.alloc(0);

/** Fills a body that comes in chunks. While a hole is awaited, later chunks queue up behind it. */
export class FillingStream {
  private queue: Buffer[] = [];
  private callbacks: Done[] = [];
  private backlog = 0;
  /** Bytes held back because they may be the start of a marker. */
  private carried: Buffer = NOTHING;
  private waiting = false;
  private needsDrain = false;
  private ending: { readonly done: Done | undefined } | undefined;

  constructor(
    private readonly res: ServerResponse,
    private readonly placements: Placements,
    /** Resolves to `undefined` if a hole has failed, which destroys the response. */
    private readonly fill: (bytes: Buffer) => MaybePromise<Buffer | undefined>,
    private readonly below: Pick<Output, 'write' | 'end'>,
  ) {}

  write(chunk: Buffer, done?: Done): boolean {
    this.queue.push(chunk);
    if (done) this.callbacks.push(done);
    if (!this.waiting) return this.advance();
    this.backlog += chunk.length;
    this.needsDrain ||= this.backlog >= Math.max(MIN_BACKLOG, this.res.writableHighWaterMark);
    return !this.needsDrain;
  }

  end(chunk: Buffer | undefined, done?: Done): void {
    this.ending = { done };
    this.write(chunk ?? NOTHING);
  }

  private advance(): boolean {
    const { callbacks, ending, needsDrain } = this;
    const alone = this.carried.length === 0 && this.queue.length === 1;
    const bytes = alone ? (this.queue[0] as Buffer) : Buffer.concat([this.carried, ...this.queue]);
    const ready = bytes.length - (ending ? 0 : this.placements.unfinished(bytes));
    this.carried = Buffer.from(bytes.subarray(ready));
    [this.queue, this.callbacks, this.backlog, this.needsDrain] = [[], [], 0, false];

    const send = (filled: Buffer | undefined): boolean => {
      if (!filled) return false;
      const done: Done = (error) => callbacks.forEach((callback) => callback(error));
      const hasRoom = this.below.write(filled, callbacks.length > 0 ? done : undefined);
      if (ending) this.below.end(undefined, ending.done);
      else if (needsDrain && hasRoom) process.nextTick(() => this.res.emit('drain'));
      return hasRoom;
    };
    const filled = this.fill(bytes.subarray(0, ready));
    if (!isPending(filled)) return send(filled);
    this.waiting = true;
    filled
      .then((late) => {
        send(late);
        this.waiting = late === undefined;
        if (!this.waiting && this.queue.length > 0) this.advance();
      })
      .catch((error: unknown) => this.res.destroy(error as Error));
    return true;
  }
}
