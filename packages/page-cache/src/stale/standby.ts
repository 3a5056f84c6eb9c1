import { type Done, type Output, then } from '@x/cache-core/internal';
import { freshen } from '../by-headers/freshen.js';
import { headOf } from '../miss/head.js';
import type { Recording } from '../miss/recording.js';
import { type Fetch, type Hit, lookUp } from '../request/lookup.js';
import type { Fields } from '../rfc/fields.js';
import { isFailure } from '../rfc/reuse.js';
import { conditionsFor, describes } from '../rfc/validation.js';
import type { Visit } from '../visit.js';
import type { Checkpoint } from './checkpoint.js';
import { HeldOutput, NOWHERE } from './held-output.js';
import { candidateIn, mayStandIn } from './reuse.js';
import { standIn } from './stand-in.js';

/** No validator covers a page's holes, nor a part of it that had a shorter life of its own. */
function fieldsToValidate({ entry: { meta, limit } }: Hit): Fields | undefined {
  return !meta.layout && Date.now() < limit ? meta.terms?.fields : undefined;
}

/**
 * Stands by with a stored page while the handler runs, and sends that if the handler confirms it or fails.
 * Any other response goes on to be `recorded`.
 */
export class Standby implements Output {
  /** Where the handler's response goes, once its status is known. */
  private way: Output | undefined;
  private held: HeldOutput | undefined;
  private hasFailed = false;
  private readonly fields: Fields | undefined;
  private readonly hasAsked: boolean;
  /** Set if the page may stand in for a failure. */
  private readonly deadline: NodeJS.Timeout | undefined;

  constructor(
    private readonly visit: Visit,
    private readonly fetch: Fetch,
    private readonly checkpoint: Checkpoint,
    private readonly recording: Recording,
    private readonly recorded: Output,
  ) {
    this.fields = fieldsToValidate(checkpoint.hit);
    const conditions = conditionsFor(this.fields ?? {}, Date.now());
    this.hasAsked = Object.keys(conditions).length > 0;
    Object.assign(visit.req.headers, conditions);
    if (visit.errand || !mayStandIn(visit, checkpoint.hit)) return;
    this.deadline = setTimeout(() => this.fail(), visit.settings.core.refresher.timeout).unref();
    visit.res.once('close', () => clearTimeout(this.deadline));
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
    this.way = this.recorded;
  }

  private mayConfirm(): boolean {
    const { req, res } = this.visit;
    if (res.statusCode === 304) return this.hasAsked;
    return req.method === 'HEAD' && res.statusCode === 200 && this.fields !== undefined;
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
    if (status >= 500 && errand) {
      this.recording.standDown();
      errand.settle(new Error(`the handler answered ${status}`));
      return NOWHERE;
    }
    // Held to its end, so that whatever is piped into it is drained.
    if (isFailure(status) && this.deadline && !this.hasFailed)
      return (this.held = new HeldOutput(res, this.recorded, () => this.fail(status)));
    clearTimeout(this.deadline);
    return this.mayConfirm() && this.confirm() ? NOWHERE : this.recorded;
  }

  private confirm(): boolean {
    const { visit, fetch, checkpoint } = this;
    const head = headOf(visit.res, checkpoint.earlier);
    if (head.status === 200 && !describes(this.fields ?? {}, Object.fromEntries(head.headers), Date.now()))
      return false;
    fetch.scope.guard?.judge();
    this.recording.standDown();
    freshen(visit, fetch, checkpoint, head).catch((error: unknown) => this.giveUp(error));
    return true;
  }

  /** The page may have been invalidated while the handler ran, so it is looked up again. */
  private fail(status?: number): void {
    const { visit, fetch } = this;
    if (this.hasFailed) return;
    this.hasFailed = true;
    clearTimeout(this.deadline);
    const decide = async (): Promise<void> =>
      then(lookUp(visit, fetch.address), (found) => {
        const hit = candidateIn(visit, found);
        const isTooLate = visit.res.headersSent || this.way !== this.held;
        if (!hit || isTooLate || !mayStandIn(visit, hit)) return this.held?.release();
        this.recording.standDown();
        this.held?.release(NOWHERE);
        this.way = NOWHERE;
        return standIn(visit, fetch, this.checkpoint, hit, status);
      });
    decide().catch((error: unknown) => this.giveUp(error));
  }

  private giveUp(error: unknown): void {
    const { res, settings } = this.visit;
    settings.core.events.error(error);
    this.fetch.lease.end({ kind: 'retry' });
    if (!res.writableEnded) res.destroy();
  }
}
