import type { ServerResponse } from 'node:http';
import {
  AFTER_BROWSER_POLICIES,
  type Done,
  onFinalHeaders,
  type Output,
  watchHeaderHooks,
} from '@x/cache-core/internal/web';

/** Is shown a response as it passes. */
export interface Observer {
  /** The handler's head has reached the cache. */
  onHead(): unknown;
  add(chunk: Buffer): void;
  /** The handler has ended the response, and its headers are final. */
  complete(): void;
}

/**
 * Shows a response to an observer, and passes on exactly the calls that it gets. Unlike `Capture`, it leaves
 * the head to be sent when and how it would be without the cache.
 */
export class Tap implements Output {
  private sawHead = false;
  private hasBegun = false;

  constructor(
    private readonly res: ServerResponse,
    private readonly observer: Observer,
    private readonly below: Output,
  ) {}

  head(): void {
    if (!this.sawHead) this.observer.onHead();
    this.sawHead = true;
    this.below.head();
  }

  flush(): void {
    this.begin();
    this.below.flush();
  }

  write(chunk: Buffer, done?: Done): boolean {
    this.begin();
    this.observer.add(chunk);
    return this.below.write(chunk, done);
  }

  end(chunk?: Buffer, done?: Done): void {
    const { res, observer } = this;
    this.begin();
    if (chunk) observer.add(chunk);
    if (res.headersSent) observer.complete();
    else onFinalHeaders(res, () => observer.complete(), AFTER_BROWSER_POLICIES + 1);
    this.below.end(chunk, done);
  }

  /** The head will be written from below, where reads of the request are no inputs. */
  private begin(): void {
    if (!this.hasBegun && !this.sawHead) watchHeaderHooks(this.res);
    this.hasBegun = true;
  }
}
