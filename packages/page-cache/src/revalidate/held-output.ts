import type { ServerResponse } from 'node:http';
import type { Done, Output } from '@x/cache-core/internal/web';

const MOST_HELD = 1024 * 1024;

/** Takes a response that nobody will get. */
export const NOWHERE: Output = {
  head: () => undefined,
  flush: () => undefined,
  write(_chunk, done) {
    if (done) process.nextTick(done);
    return true;
  },
  end: (_chunk, done) => void (done && process.nextTick(done)),
};

/** Keeps what is written until it is released. `onRest` hears when the writer has ended, or must pause. */
export class HeldOutput implements Output {
  private calls: ((output: Output) => unknown)[] | undefined = [];
  private length = 0;
  private hasHead = false;

  constructor(
    private readonly res: ServerResponse,
    private below: Output,
    private readonly onRest?: () => void,
  ) {}

  head(): void {
    if (!this.calls) return this.below.head();
    // Until the head has really gone, middleware asks for it with every write.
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
    if (this.length < MOST_HELD) return true;
    if (this.onRest) process.nextTick(this.onRest);
    return false;
  }

  end(chunk?: Buffer, done?: Done): void {
    if (!this.calls) return this.below.end(chunk, done);
    const copy = chunk && Buffer.from(chunk);
    this.calls.push((output) => output.end(copy, done));
    this.onRest?.();
  }

  /** Sends what was held, and all that follows, to `output`. */
  release(output = this.below): void {
    const { calls, res } = this;
    [this.calls, this.below] = [undefined, output];
    const answers = calls?.map((call) => call(output)) ?? [];
    // Where the output beneath is full too, it will say itself when to go on.
    if (this.length >= MOST_HELD && !answers.includes(false)) process.nextTick(() => res.emit('drain'));
  }
}
