import {
  attempt,
  ifStoreFails,
  isRefusal,
  type MaybePromise,
  type Refusal,
  then,
} from '@x/cache-core/internal';
import {
  appHeaders,
  cookieName,
  type HeaderValue,
  holesOf,
  interceptHere,
  linesOf,
  pathOf,
  queryOf,
  type Shell,
  targetOf,
} from '@x/cache-core/internal/web';
import { decode, isDecodable } from '../page/compression/codings.js';
import { plainBodyOf } from '../page/compression/compress.js';
import { type Comparable, type Difference, firstDifference } from '../page/difference.js';
import { type Head, type Headers, headOf, tokensOf } from '../page/head.js';
import { slices, type StoredHeader } from '../page/page.js';
import { tagsOfUrl } from '../page/url-tags.js';
import type { Hit } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { Body } from './body.js';
import { shareableHeaders, storedHeaders } from './headers.js';
import { remove } from './outcome.js';
import { type Observer, Tap } from './tap.js';

/** `unknown` if the two can't be compared, or if the page was invalidated while the handler ran. */
export type Verdict = 'same' | 'different' | 'unknown';

/** These follow from the clock, the body or its coding, so a hit may rightly differ in them. */
const NOT_COMPARED = ['date', 'age', 'expires', 'etag', 'last-modified', 'content-encoding'];
/** Answers to the request's conditions or range, which are not the page. */
const PARTIAL_STATUSES = new Set([206, 304, 416]);
const TOO_LARGE: Shell = { texts: [Buffer.from('(a body over maxBodySize)')], holes: [] };

/**
 * Compares the handler's response with the stored page that would have been served in its place, for `shadow`
 * and `verify`. It changes nothing in the response, and reports a difference as a `mismatch` event.
 *
 * It keeps its own copy of the body, because a response that may not be stored, such as a personal one, is
 * what it most needs to see.
 */
export class Comparison implements Observer {
  /** Known, or on its way, once the response has ended. It never rejects. */
  verdict: MaybePromise<Verdict> = 'unknown';
  private isOn = true;
  private head: Head | undefined;
  private readonly body: Body;
  private readonly earlier: Headers;

  constructor(
    private readonly request: PageRequest,
    private readonly hit: Hit,
  ) {
    this.body = new Body(request.settings.core);
    this.earlier = appHeaders(request.res);
  }

  /** Call it just before the handler runs, so that it sees the response before the cache's other parts do. */
  watch(): void {
    const { res, context } = this.request;
    holesOf(context).watch((...args) => this.isCopying && this.body.noteFilled(...args));
    interceptHere(res, (below) => new Tap(res, this, below));
  }

  onHead(): void {
    this.head = headOf(this.request.res, this.earlier);
  }

  add(chunk: Buffer): void {
    if (this.isCopying) this.body.add(chunk);
  }

  complete(): void {
    const { head, request } = this;
    const { core } = request.settings;
    // A handler whose client has left may have stopped halfway.
    const isCutShort = request.res.destroyed || request.req.socket.destroyed;
    if (!this.isOn || !head || isCutShort || PARTIAL_STATUSES.has(head.status)) return;
    this.isOn = false;
    this.verdict = attempt(
      () => this.judge(head),
      (error): Verdict => (core.events.error(error), 'unknown'),
    );
    core.inBackground(this.verdict);
  }

  /** An inner page cache has taken over. */
  cancel(): void {
    this.isOn = false;
  }

  private get isCopying(): boolean {
    return this.isOn && this.body.length <= this.request.settings.maxBodySize;
  }

  private judge(head: Head): MaybePromise<Verdict> {
    return then(this.freshResponse(head), (fresh) => {
      if (!fresh) return 'unknown';
      return then(this.storedResponse(), (stored) => {
        if (!stored) return 'unknown';
        const difference = firstDifference(stored, fresh);
        if (!difference) return this.report(undefined);
        return then(this.isStillFresh(), (isFresh) => (isFresh ? this.report(difference) : 'unknown'));
      });
    });
  }

  private freshResponse(head: Head): MaybePromise<Comparable | undefined> {
    const { body, request } = this;
    const { settings } = request;
    const { terms } = this.hit.entry.meta;
    const own = storedHeaders(head, settings, { decoded: false, hasHoles: body.hasHoles });
    const headers = this.asSent(terms ? shareableHeaders(own, terms.fields, settings) : own);
    if (body.length > settings.maxBodySize) return { status: head.status, headers, shell: TOO_LARGE };
    return then(this.decoded(body.bytes(), head.headers.get('content-encoding')), (plain) => {
      const shell = isRefusal(plain) ? plain : body.shellOf(plain);
      if (!isRefusal(shell)) return { status: head.status, headers, shell };
      return shell.reason === 'too-large' ? { status: head.status, headers, shell: TOO_LARGE } : undefined;
    });
  }

  private storedResponse(): MaybePromise<Comparable | undefined> {
    const { entry } = this.hit;
    const { status, headers, layout } = entry.meta;
    const coding = headers.find(([name]) => name.toLowerCase() === 'content-encoding')?.[1];
    const decoding = then(plainBodyOf(entry), (bytes) => this.decoded(bytes, coding?.toString()));
    return then(decoding, (plain) => {
      if (isRefusal(plain)) return undefined;
      const shell = { texts: layout ? slices(plain, layout.lengths) : [plain], holes: layout?.holes ?? [] };
      return { status, headers: this.asSent(headers), shell };
    });
  }

  private decoded(bytes: Buffer, contentEncoding: HeaderValue): MaybePromise<Buffer | Refusal> {
    const coding = tokensOf(contentEncoding).join();
    return isDecodable(coding) ? decode(coding, bytes, this.request.settings.maxBodySize) : bytes;
  }

  /** The headers that this request would get from a page that stored these. */
  private asSent(stored: readonly StoredHeader[]): Map<string, HeaderValue> {
    const headers = new Map(this.earlier);
    for (const [written, value, mode] of stored) {
      const name = written.toLowerCase();
      const kept = mode === 'add' || name === 'vary' ? linesOf(headers.get(name)) : [];
      headers.set(name, kept.concat(value));
    }
    for (const name of NOT_COMPARED) headers.delete(name);
    const varied = new Set(tokensOf(headers.get('vary')).filter((name) => name !== 'accept-encoding'));
    // That there is a cookie is the difference. Its value may be a session's id, and stays out of the excerpt.
    const cookies = linesOf(headers.get('set-cookie')).map((line) =>
      this.request.settings.keepsCookie(cookieName(line))
        ? line.replace(/;\s*expires=[^;]*/i, '')
        : `${cookieName(line)}=…`,
    );
    return headers.set('vary', [...varied].sort()).set('set-cookie', cookies);
  }

  /** A write during the render makes the two differ, though the page was right when it would have been served. */
  private isStillFresh(): MaybePromise<boolean> {
    const { key, entry } = this.hit;
    const checking = attempt(
      () => this.request.settings.core.reader.validate([key], [entry], undefined),
      ifStoreFails([]),
    );
    return then(checking, ([found]) => found?.state === 'fresh');
  }

  private report(difference: Difference | undefined): MaybePromise<Verdict> {
    const { route } = this.hit.entry.meta;
    const { core } = this.request.settings;
    const { events } = core;
    if (difference) events.announce('mismatch', { route, key: targetOf(this.request.req), ...difference });
    events.announce('compare', {
      route,
      shadow: !this.request.isVerified,
      differs: difference !== undefined,
    });
    if (!difference) return 'same';
    // The fresh response may prove not to be storable, or belong under another key. A failure outdates nothing.
    const isOutdated = this.request.isVerified && (this.head as Head).status < 500;
    return then(isOutdated && this.removePage(), () => 'different');
  }

  private removePage(): MaybePromise<unknown> {
    const {
      req,
      settings: { core },
    } = this.request;
    const removing = attempt(() => remove(core, this.hit), ifStoreFails(false));
    const tags = tagsOfUrl(core, '', pathOf(req), queryOf(req));
    return then(removing, () => core.inBackground(core.tagVersions.purger?.tryPurge({ tags })));
  }
}
