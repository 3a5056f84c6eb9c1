import type { ServerResponse } from 'node:http';
import type { Done, Output } from '@x/cache-core/internal/web';
import type { Recording } from './recording.js';

const hasNoBody = (status: number): boolean => status < 200 || status === 204 || status === 304;

/** Sets `Content-Length` for a body sent in one piece. Node would, but not after an explicit `writeHead`. */
export function declareLength(res: ServerResponse, length: number): void {
  if (res.headersSent || hasNoBody(res.statusCode) || res.req.method === 'HEAD') return;
  if (!['content-length', 'transfer-encoding', 'trailer'].some((name) => res.hasHeader(name)))
    res.setHeader('Content-Length', length);
}

/** Passes a response on as it is written, and shows it to a recording on the way. */
export class Capture implements Output {
  private sawHead = false;
  /** Set when the visitor gets a 304, and the body is only for the cache. */
  private withholding = false;
  private endedEarly = false;

  constructor(
    private readonly res: ServerResponse,
    private readonly recording: Recording,
    private readonly below: Output,
  ) {}

  head(): void {
    if (!this.sawHead) {
      this.sawHead = true;
      this.withholding = this.recording.onHead();
    }
    this.below.head();
  }

  flush(): void {
    this.ensureHead();
    if (!this.withholding) this.below.flush();
  }

  write(chunk: Buffer, done?: Done): boolean {
    this.ensureHead();
    this.recording.add(chunk);
    if (!this.withholding) return this.below.write(chunk, done);
    // Neither the client nor the cache needs the rest. Ending the response stops a file that is being piped
    // into it.
    if (!this.recording.isOn && !this.endedEarly) {
      this.endedEarly = true;
      this.below.end();
    }
    if (done) process.nextTick(done);
    return true;
  }

  end(chunk?: Buffer, done?: Done): void {
    if (chunk) this.recording.add(chunk);
    if (!this.sawHead) declareLength(this.res, chunk?.length ?? 0);
    this.ensureHead();
    this.recording.complete();
    if (!this.endedEarly) this.below.end(this.withholding ? undefined : chunk, done);
    else if (done) process.nextTick(done);
  }

  /**
   * Calls the outermost `writeHead`, so that later middleware's header hooks run as they do for Node's
   * implicit head.
   */
  private ensureHead(): void {
    if (!this.sawHead && !this.res.headersSent) this.res.writeHead(this.res.statusCode);
  }
}
