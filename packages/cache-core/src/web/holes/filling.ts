import { setMaxListeners } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { TimeoutError, within } from '../../foundation/deadline.js';
import { asError } from '../../foundation/events.js';
import { LIMITS } from '../../foundation/limits.js';
import { all, attempt, isPending, type MaybePromise, then } from '../../foundation/maybe.js';
import { beginRequest, type RequestContext, scopeOf } from '../../scope/request.js';
import { runDetached, runOutside, Scope } from '../../scope/scope.js';
import { AFTER_BROWSER_POLICIES } from '../browser-policy.js';
import { parseCacheControl } from '../cache-control.js';
import { claimChanges, headerSnapshot, type HeaderValue, setOwnHeader } from '../own-headers.js';
import { breakOff, onFinalHeaders, silence } from '../response-patch.js';
import { type Escape, escapeFor, textOf } from './escape.js';
import { argumentsOf } from './hole.js';
import { definitionOf, type HoleSource, type Placed, type Placements } from './placements.js';

type Next = (error: unknown) => void;

/** The start of the name of a hole that stands for a dynamic local. */
export const LOCAL_HOLE = 'locals.';

const WATERMARK_AGE = 1000;

const isForGuests = (placed: Placed | undefined): boolean => !placed || definitionOf(placed).sameForGuests;

/** Runs the functions of one response's holes: each once, concurrently, and outside any cached scope. */
export class Filling {
  next: Next | undefined;
  disabled = false;
  /** Set if the response may be offered to a CDN. Gives the scope that records what its holes read. */
  recordingScope: ((parent: Scope) => Scope) | undefined;
  private readonly results = new Map<Placed, MaybePromise<unknown>>();
  private onErrorPage = false;
  private hasDeferred = false;
  /** The holes that have given their fallback. */
  private failed: Set<Placed> | undefined;
  private closing: AbortSignal | undefined;

  constructor(
    private readonly context: RequestContext,
    private readonly placements: Placements,
  ) {}

  /** Whether a hole has failed or was late, so that the response shows its fallback. */
  get hasFallback(): boolean {
    return this.failed !== undefined;
  }

  /** Whether every hole so far has given a value that all guests may be shown. */
  get isSameForGuests(): boolean {
    return (
      !this.hasFallback &&
      !this.hasDeferred &&
      !this.onErrorPage &&
      [...this.results.keys()].every(isForGuests)
    );
  }

  isDeferred(placed: Placed | undefined): boolean {
    return placed !== undefined && !this.disabled && definitionOf(placed).defer;
  }

  /** The escaped values, with the deferred holes left empty. Rejects, never throws. */
  valuesOf(placed: readonly (Placed | undefined)[], contentType: HeaderValue): MaybePromise<string[]> {
    if (this.disabled || placed.length === 0) return placed.map(() => '');
    this.hasDeferred ||= placed.some((each) => this.isDeferred(each));
    return this.run(
      placed[0]?.cache,
      placed.map((each) => (this.isDeferred(each) ? undefined : each)),
      contentType,
    );
  }

  /** One hole's escaped value, whether it is deferred or not. */
  valueOf(placed: Placed, contentType: HeaderValue): MaybePromise<string> {
    return this.disabled
      ? ''
      : then(this.run(placed.cache, [placed], contentType), ([value]) => value as string);
  }

  /** Headers that the functions set are not stored with the page. */
  private run(
    cache: HoleSource | undefined,
    placed: readonly (Placed | undefined)[],
    contentType: HeaderValue,
  ): MaybePromise<string[]> {
    const { req, res } = this.context;
    const escape = escapeFor(contentType);
    const before = headerSnapshot(res);
    let scope: Scope;
    const values = then(beginRequest(req, res, cache, WATERMARK_AGE), (parent) =>
      (scope = this.scopeFor(placed, parent)).run(() => this.textsOf(placed, escape, [])),
    );
    return then(values, (texts) => {
      claimChanges(res, before);
      if ((this.failed || this.closing?.aborted) && !res.headersSent) claimLaterChanges(res, scope);
      return texts;
    });
  }

  /** The text of a dynamic local, which unlike other holes is at hand when the headers are written. */
  localText(placed: Placed | undefined): string | undefined {
    if (!placed?.hole[0].startsWith(LOCAL_HOLE)) return undefined;
    const result = runDetached(() => this.resultOf(placed));
    return isPending(result) ? undefined : String(result ?? '');
  }

  /**
   * From now on a failing hole is left empty. Otherwise an error page whose layout has that hole would fail
   * too.
   */
  beginErrorPage(): void {
    this.onErrorPage = true;
    const { req, res } = this.context;
    scopeOf(req)?.dependencies.refuse({ reason: 'hole-error' });
    // Few error handlers look at `headersSent`, and what `res.render` throws in its callback ends the process.
    if (res.headersSent) silence(res);
  }

  /** Passes an error to the app's error handler. If there is none, or it throws, the response is destroyed. */
  forwardError(thrown: unknown, placed: readonly (Placed | undefined)[]): void {
    const { req, res } = this.context;
    const next = (req as IncomingMessage & { next?: Next }).next ?? this.next;
    this.beginErrorPage();
    try {
      if (!next) throw thrown;
      next(asError(thrown));
    } catch (error) {
      placed.find(Boolean)?.cache.events.error(error);
      breakOff(res);
    }
  }

  private scopeFor(placed: readonly (Placed | undefined)[], parent: Scope): Scope {
    const { recordingScope } = this;
    return recordingScope && placed.every(isForGuests)
      ? recordingScope(parent)
      : new Scope({ kind: 'detached', parent });
  }

  private textsOf(
    placed: readonly (Placed | undefined)[],
    escape: Escape,
    ancestors: readonly Placed[],
  ): MaybePromise<string[]> {
    // Reject instead of throwing, which would leave the promises of earlier holes without a handler.
    const recover = (each: Placed, error: unknown): MaybePromise<string> => {
      const { fallback } = definitionOf(each);
      if (error === CLOSED) return '';
      if (fallback !== undefined) {
        this.noteFailure(each, asError(error));
        return textOf(fallback, escape);
      }
      if (!this.onErrorPage) return Promise.reject(asError(error));
      each.cache.events.error(error);
      return '';
    };
    return all(
      placed.map((each) =>
        each
          ? (attempt<MaybePromise<string>>(
              () => this.textFor(each, escape, ancestors),
              (error) => recover(each, error),
            ) as MaybePromise<string>)
          : '',
      ),
    );
  }

  /** A hole may be in a response many times, and is reported once. */
  private noteFailure(placed: Placed, cause: Error): void {
    if (!this.failed) forbidReuse(this.context.res);
    const failed = (this.failed ??= new Set());
    if (failed.size === failed.add(placed).size) return;
    const message = `The hole "${placed.hole[0]}" failed: ${cause.message}`;
    placed.cache.events.error(cause instanceof TimeoutError ? cause : new Error(message, { cause }));
  }

  private textFor(placed: Placed, escape: Escape, ancestors: readonly Placed[]): MaybePromise<string> {
    if (ancestors.includes(placed) || ancestors.length >= LIMITS.nesting)
      throw new RangeError(
        `The hole "${placed.hole[0]}" holds itself, or holes nested over ${LIMITS.nesting} deep`,
      );
    const begunAt = Date.now();
    return then(this.resultOf(placed), (result) => {
      const text = textOf(result, escape);
      if (!this.placements.occurIn(text)) return text;
      const inner = this.placements.cut(text);
      const nested = this.textsOf(inner.placed, escape, [...ancestors, placed]);
      return then(this.limited(placed, nested, begunAt), (values) =>
        inner.texts.map((piece, index) => piece + (values[index] ?? '')).join(''),
      );
    });
  }

  private resultOf(placed: Placed): MaybePromise<unknown> {
    if (this.results.has(placed)) return this.results.get(placed);
    const { req, res } = this.context;
    const fill = definitionOf(placed).fill as (...args: unknown[]) => unknown;
    const begunAt = Date.now();
    const returned = fill(req, res, ...argumentsOf(placed.hole));
    // A thenable such as a knex builder would do its work again for each `then`.
    const result = isPending(returned) ? this.limited(placed, Promise.resolve(returned), begunAt) : returned;
    this.results.set(placed, result);
    return result;
  }

  /** Waits for a hole's work until its time-out, or until the client leaves. */
  private limited<T>(placed: Placed, work: MaybePromise<T>, begunAt: number): MaybePromise<T> {
    const { timeout, defer } = definitionOf(placed);
    if (!isPending(work) || (timeout === Infinity && !defer)) return work;
    const late = (): Error =>
      new TimeoutError(`The hole "${placed.hole[0]}" gave no result within ${timeout} ms`);
    // A promise keeps the scope in which it was awaited, and so one that never settles would keep the request.
    return runOutside(() =>
      within(
        work,
        Math.max(0, begunAt + timeout - Date.now()),
        late,
        (this.closing ??= signalOfClose(this.context)),
      ),
    );
  }
}

/** Otherwise the browser would show a fallback for as long as the app lets it keep the whole page. */
function forbidReuse(res: ServerResponse): void {
  const forbid = (): void => {
    const directives = parseCacheControl(res.getHeader('cache-control'));
    if ((directives.has('max-age') || res.hasHeader('expires')) && !directives.has('no-store'))
      setOwnHeader(res, 'Cache-Control', 'private, no-cache');
  };
  onFinalHeaders(res, forbid, AFTER_BROWSER_POLICIES);
}

/** A function that nobody waits for runs on in `scope`, and may set a header while middleware holds the head. */
function claimLaterChanges(res: ServerResponse, scope: Scope): void {
  for (const name of ['setHeader', 'appendHeader', 'removeHeader']) {
    const original = Reflect.get(res, name) as (...args: unknown[]) => unknown;
    Reflect.set(res, name, (...args: unknown[]): unknown => {
      const before = scope.enclosesCaller() && headerSnapshot(res);
      const result = original.apply(res, args);
      if (before) claimChanges(res, before);
      return result;
    });
  }
}

const CLOSED = new Error('The response has closed');

function signalOfClose({ req, res }: RequestContext): AbortSignal {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  if (res.destroyed || req.socket.destroyed) controller.abort(CLOSED);
  else res.once('close', () => controller.abort(CLOSED));
  return controller.signal;
}
