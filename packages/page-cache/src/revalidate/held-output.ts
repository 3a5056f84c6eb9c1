import type { ServerResponse } from 'node:http';
import type { Done, Output } from '@x/cache-core/internal/web';

const MAX_HELD_BYTES = 1024 * 1024;

/** An output that drops everything. */
export const DISCARD: Output = {
  head: () => undefined,
  flush: () => undefined,
  write(_chunk, done) {
    if (done) process.nextTick(done);
    return true;
  },
  end: (_chunk, done) => void (done && process.nextTick(done)),
};

/**
 * Buffers a response until `release`. `onEndOrPause` is called when the writer ends, or when the buffer is
 * full.
 */
export class HeldOutput implements Output {
  private calls: ((output: Output) => unknown)[] | undefined = [];
  private length = 0;
  private hasHead = false;

  constructor(
    private readonly res: ServerResponse,
    private below: Output,
    private readonly onEndOrPause?: () => void,
  ) {}

  head(): void {
    if (!this.calls) return this.below.head();
    // Until the head is really sent, middleware calls `writeHead` again with every write.
    if (!this.hasHead) this.calls.push((output) => output.head());
    this.hasHead = true;
  }

  flush(): void {
    if (this.calls) this.calls.push((output) => output.flush());
    else this.below.flush();
  }

  write(chunk: Buffer, done?: Done): boolean {
    if (!this.calls) return this.below.write(chunk, done);
    const copy = Buffer.from(chunk);
    this.calls.push((output) => output.write(copy));
    if (done) process.nextTick(done);
    this.length += copy.length;
    if (this.length < MAX_HELD_BYTES) return true;
    if (this.onEndOrPause) process.nextTick(this.onEndOrPause);
    return false;
  }

  end(chunk?: Buffer, done?: Done): void {
    if (!this.calls) return this.below.end(chunk, done);
    const copy = chunk && Buffer.from(chunk);
    this.calls.push((output) => output.end(copy, done));
    this.onEndOrPause?.();
  }

  /** Sends what was held, and all that follows, to `output`. */
  release(output = this.below): void {
    const { calls, res } = this;
    [this.calls, this.below] = [undefined, output];
    const results = calls?.map((call) => call(output)) ?? [];
    // If the output below is full too, it emits `drain` itself.
    if (this.length >= MAX_HELD_BYTES && !results.includes(false)) process.nextTick(() => res.emit('drain'));
  }
}
