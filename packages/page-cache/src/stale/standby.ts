import { type Done, type Output, silence, then } from '@x/cache-core/internal';
import { freshen } from '../by-headers/freshen.js';
import { replay } from '../hit/replay.js';
import { appHeaders, type Headers, headOf } from '../miss/head.js';
import type { Recording } from '../miss/recording.js';
import { type Fetch, type Hit, lookUp } from '../request/lookup.js';
import type { Fields } from '../rfc/fields.js';
import { isFailure } from '../rfc/reuse.js';
import { conditionsFor, describes } from '../rfc/validation.js';
import type { Visit } from '../visit.js';
import type { Checkpoint } from './checkpoint.js';
import { HeldOutput, NOWHERE } from './held-output.js';
import { socketLike } from './own-request.js';
import { pageName } from './refresh.js';
import { asStale, candidateIn, mayStandIn } from './reuse.js';

/** The two ways on: as for any miss, and straight to the visitor. */
interface Ways {
  readonly recorded: Output;
  readonly direct: Output;
}

/**
 * Stands by with a stored page while the handler runs, and sends that if the handler confirms it or fails.
 * Any other response goes on to be recorded.
 */
export class Standby implements Output {
  /** Where the handler's response goes, once its status is known. */
  private way: Output | undefined;
  private held: HeldOutput | undefined;
  private isValidating = false;
  private hasFailed = false;
  private readonly earlier: Headers;
  private readonly deadline: NodeJS.Timeout | undefined;

  constructor(
    private readonly visit: Visit,
    private readonly fetch: Fetch,
    private readonly checkpoint: Checkpoint,
    private readonly recording: Recording,
    private readonly ways: Ways,
  ) {
    const { req, res, settings } = visit;
    this.earlier = appHeaders(res);
    const fields = this.validatable();
    if (fields) {
      const conditions = conditionsFor(fields, Date.now());
      this.isValidating = Object.keys(conditions).length > 0;
      Object.assign(req.headers, conditions);
    }
    if (visit.errand || !mayStandIn(visit, checkpoint.hit)) return;
    const { timeout } = settings.core.refresher;
    this.deadline = setTimeout(() => this.fail(`no result within ${timeout} ms`), timeout).unref();
    res.once('close', () => clearTimeout(this.deadline));
  }

  head(): void {
    (this.way ??= this.choose()).head();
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

  /** An inner page cache decides. */
  giveWay(): void {
    clearTimeout(this.deadline);
    this.checkpoint.restoreRequest();
    this.way = this.ways.recorded;
  }

  /** Not a page whose holes hid its validators, nor one that holds a part which has expired since. */
  private validatable(): Fields | undefined {
    const { meta, limit } = this.checkpoint.hit.entry;
    return !meta.layout && Date.now() < limit ? meta.terms?.fields : undefined;
  }

  private mayConfirm(): boolean {
    const { req, res } = this.visit;
    return res.statusCode === 304 ? this.isValidating : req.method === 'HEAD' && res.statusCode === 200;
  }

  private chosen(): Output {
    const { res } = this.visit;
    // From the top, so that the hooks of later middleware complete the head first.
    if (!this.way && !res.headersSent && this.mayConfirm()) res.writeHead(res.statusCode);
    return (this.way ??= this.choose());
  }

  private choose(): Output {
    const { res, errand } = this.visit;
    const status = res.statusCode;
    if (isFailure(status) && errand) {
      this.recording.standDown();
      errand.settle(new Error(`the handler answered ${status}`));
      return NOWHERE;
    }
    // Held to its end, so that whatever is piped into it is drained.
    if (isFailure(status) && this.deadline)
      return (this.held = new HeldOutput(res, this.ways.recorded, () =>
        this.fail(`the handler answered ${status}`, status),
      ));
    clearTimeout(this.deadline);
    return this.mayConfirm() && this.confirm() ? NOWHERE : this.ways.recorded;
  }

  private confirm(): boolean {
    const { visit, fetch, checkpoint } = this;
    const head = headOf(visit.res, this.earlier);
    const fields = this.validatable();
    const isHead = head.status !== 304;
    if (isHead && !(fields && describes(fields, Object.fromEntries(head.headers), Date.now()))) return false;
    fetch.scope.guard?.judge();
    this.recording.standDown();
    checkpoint.rollBack(this.ways.direct);
    const { requestHeaders, requestTime } = checkpoint;
    this.guard(freshen(visit, fetch, checkpoint.hit, { head, requestHeaders, requestTime }));
    return true;
  }

  /** The page may have been invalidated while the handler ran, so it is looked up again. */
  private fail(cause: string, status?: number): void {
    const { visit, fetch } = this;
    if (this.hasFailed) return;
    this.hasFailed = true;
    clearTimeout(this.deadline);
    const decided = then(lookUp(visit, fetch.address), (found) => {
      const hit = candidateIn(visit, found);
      const isTooLate = visit.res.headersSent || (this.way !== undefined && this.way !== this.held);
      if (!hit || isTooLate || !mayStandIn(visit, hit)) return this.held?.release();
      return this.standIn(asStale(hit, { fwd: 'stale', fwdStatus: status, detail: 'stale-if-error' }), cause);
    });
    this.guard(Promise.resolve(decided));
  }

  private async standIn(hit: Hit, cause: string): Promise<void> {
    const { req, res, settings } = this.visit;
    const { refresher } = settings.core;
    if (!refresher.failedLately(hit.key))
      refresher.noteFailure(hit.key, pageName(this.visit), new Error(cause));
    this.recording.standDown();
    this.fetch.scope.close();
    this.fetch.lease.end({ kind: 'retry' });
    this.held?.release(NOWHERE);
    this.way = NOWHERE;
    this.checkpoint.rollBack(this.ways.direct);
    await replay(this.visit, hit);
    if (hit.report?.fwdStatus !== undefined) return;
    // The handler is still at work. It must not fail on the sent response, or destroy a connection that has moved on.
    silence(res);
    Object.defineProperty(req, 'socket', { value: socketLike(req.socket), writable: true });
    req.emit('aborted');
  }

  private guard(work: Promise<unknown>): void {
    const { res, settings } = this.visit;
    const giveUp = (error: unknown): void => {
      settings.core.events.error(error);
      this.fetch.lease.end({ kind: 'retry' });
      if (!res.writableEnded) res.destroy();
    };
    work.catch(giveUp);
  }
}
