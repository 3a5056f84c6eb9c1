import { then } from '@x/cache-core/internal';
import { breakOff, type Done, type Output, silence } from '@x/cache-core/internal/web';
import { headOf } from '../page/head.js';
import type { Fetch } from '../record/miss.js';
import type { Recording } from '../record/recording.js';
import { type Hit, lookUp } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { asStale, candidateIn, mayServeOnError } from '../request/reuse.js';
import type { Fields } from '../rfc/fields.js';
import { isFailure } from '../rfc/reuse.js';
import { conditionsFor, describes } from '../rfc/validation.js';
import { countHit } from '../serve/replay.js';
import { pageName } from './background.js';
import { freshen } from './freshen.js';
import { DISCARD, HeldOutput } from './held-output.js';
import type { RequestSnapshot } from './snapshot.js';
import { socketLike } from './synthetic-request.js';

/**
 * Revalidates a stored page: serves it if the handler answers 304 or fails (RFC 9111 §4.3, RFC 5861 §4).
 *
 * It guarantees that the client gets either the handler's response or the stored page, never a mix, and that
 * a page invalidated while the handler ran is not served in place of an error.
 *
 * It adds the page's validators to the request, and routes the handler's output by its status:
 *
 * - A 304, or a matching 200 to HEAD: the output is discarded, and `freshen` serves and updates the page.
 * - 500 or 502–504 within `stale-if-error`: the output is held while the page is looked up again, and is
 *   released if the page is gone. A handler that exceeds the time-out counts as failed too.
 * - Any 5xx in a background revalidation: the output is discarded, and the failure reported.
 * - Anything else goes on to `recorded`, as on a miss.
 */
export class RevalidationHandler implements Output {
  /** Where the handler's response goes, once its status is known. */
  private output: Output | undefined;
  private held: HeldOutput | undefined;
  private hasFailed = false;
  private readonly fields: Fields | undefined;
  private readonly sentConditions: boolean;
  /** Set if the page may stand in for a failure. */
  private readonly deadline: NodeJS.Timeout | undefined;

  constructor(
    private readonly request: PageRequest,
    private readonly fetch: Fetch,
    private readonly snapshot: RequestSnapshot,
    private readonly recording: Recording,
    private readonly recorded: Output,
  ) {
    this.fields = fieldsToValidate(snapshot.hit);
    const conditions = conditionsFor(this.fields ?? {}, Date.now());
    this.sentConditions = Object.keys(conditions).length > 0;
    Object.assign(request.req.headers, conditions);
    if (request.revalidation || !mayServeOnError(request, snapshot.hit)) return;
    this.deadline = setTimeout(() => this.fail(), request.settings.core.refresher.timeout).unref();
    const clear = (): void => clearTimeout(this.deadline);
    // With `finish` too, or `DisconnectWatch` would take this for the app's way to notice a disconnect.
    request.res.once('finish', clear).once('close', clear);
  }

  head(): void {
    (this.output ??= this.choose()).head();
  }

  flush(): void {
    this.chosen().flush();
  }

  write(chunk: Buffer, done?: Done): boolean {
    return this.chosen().write(chunk, done);
  }

  end(chunk?: Buffer, done?: Done): void {
    this.chosen().end(chunk, done);
  }

  /** An inner page cache has taken over, so pass everything through. */
  yieldToInner(): void {
    clearTimeout(this.deadline);
    this.snapshot.restoreRequest();
    this.output = this.recorded;
  }

  private mayConfirm(): boolean {
    const { req, res } = this.request;
    if (res.statusCode === 304) return this.sentConditions;
    return req.method === 'HEAD' && res.statusCode === 200 && this.fields !== undefined;
  }

  private chosen(): Output {
    const { res } = this.request;
    // Call the outermost `writeHead`, so that later middleware's header hooks complete the head first.
    if (!this.output && !res.headersSent && this.mayConfirm()) res.writeHead(res.statusCode);
    return (this.output ??= this.choose());
  }

  private choose(): Output {
    const { res, revalidation } = this.request;
    const status = res.statusCode;
    if (status >= 500 && revalidation) {
      this.recording.discard();
      revalidation.settle(new Error(`the handler answered ${status}`));
      return DISCARD;
    }
    // Held to its end, so that whatever is piped into it is drained.
    if (isFailure(status) && this.deadline && !this.hasFailed)
      return (this.held = new HeldOutput(res, this.recorded, () => this.fail(status)));
    clearTimeout(this.deadline);
    return this.mayConfirm() && this.confirm() ? DISCARD : this.recorded;
  }

  private confirm(): boolean {
    const { request, fetch, snapshot } = this;
    const head = headOf(request.res, snapshot.earlier);
    if (head.status === 200 && !describes(this.fields ?? {}, Object.fromEntries(head.headers), Date.now()))
      return false;

    this.recording.discard();
    freshen(request, fetch, snapshot, head).catch((error: unknown) => this.giveUp(error));
    return true;
  }

  /** The page may have been invalidated while the handler ran, so it is looked up again. */
  private fail(status?: number): void {
    const { request, fetch } = this;
    if (this.hasFailed) return;
    this.hasFailed = true;
    clearTimeout(this.deadline);
    const decide = async (): Promise<void> =>
      then(lookUp(request, fetch.address), (found) => {
        const hit = candidateIn(request, found);
        const isTooLate = request.res.headersSent || this.output !== this.held;
        if (!hit || isTooLate || !mayServeOnError(request, hit)) return this.held?.release();
        this.recording.discard();
        this.held?.release(DISCARD);
        this.output = DISCARD;
        return serveStaleOnError(request, fetch, this.snapshot, hit, status);
      });
    decide().catch((error: unknown) => this.giveUp(error));
  }

  private giveUp(error: unknown): void {
    const { res, settings } = this.request;
    settings.core.events.error(error);
    this.fetch.lease.end({ kind: 'retry' });
    if (!res.writableEnded) breakOff(res);
  }
}

/**
 * The stored fields to validate with. There are none for a page with holes, or one that includes a value or
 * fragment that has expired, since the page's validators cover neither.
 */
function fieldsToValidate({ entry: { meta, limit } }: Hit): Fields | undefined {
  return !meta.layout && Date.now() < limit ? meta.terms?.fields : undefined;
}

/** Sends a stale page in place of a failure with that `status`, or, with none, of a handler that hangs. */
export async function serveStaleOnError(
  request: PageRequest,
  fetch: Fetch,
  snapshot: RequestSnapshot,
  hit: Hit,
  status?: number,
): Promise<void> {
  const { refresher } = request.settings.core;
  const cause = status ? `the handler answered ${status}` : `no result within ${refresher.timeout} ms`;
  refresher.noteFirstFailure(hit.key, pageName(request), new Error(cause));
  fetch.scope.close();
  // Waiting requests look the page up again, and are served it stale while the failure is recent.
  fetch.lease.end({ kind: 'retry' });
  countHit(request, hit);
  await snapshot.sendInstead(
    hit,
    asStale(hit, { fwd: 'stale', fwdStatus: status, detail: 'stale-if-error' }),
  );
  if (!status) abandonHandler(request);
}

/**
 * Detaches a handler that timed out, so that it can't throw on the sent response or destroy a reused
 * connection.
 */
function abandonHandler({ req, res }: PageRequest): void {
  silence(res);
  Object.defineProperty(req, 'socket', { value: socketLike(req.socket), writable: true });
  req.emit('aborted');
}
