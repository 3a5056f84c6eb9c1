import type { ServerResponse } from 'node:http';
import { LIMITS } from '../../foundation/limits.js';
import { isPending, type MaybePromise, then } from '../../foundation/maybe.js';
import type { Refusal } from '../../foundation/reasons.js';
import { type RequestContext, scopeOf } from '../../scope/request.js';
import { currentScope, type Scope } from '../../scope/scope.js';
import { parseCacheControl } from '../cache-control.js';
import { checkObservable, OutermostHook } from '../response-patch.js';
import { Deferral, hasDeferredHoles, isHtml, sendInOrder } from './deferral.js';
import { Filling } from './filling.js';
import { type BodyWatcher, FillingOutput } from './filling-output.js';
import { type Hole, holeOf, type Part, type StoredHoles } from './hole.js';
import { HtmlScanner } from './html-scanner.js';
import { type HoleSource, Placements } from './placements.js';

const HOLES = Symbol.for('x-cache.holes');
type Tracked = ServerResponse & { [HOLES]?: Holes };

const TOO_MANY_HOLES: Refusal = {
  reason: 'too-many-holes',
  warning: `A response has more than ${LIMITS.holesPerResponse} holes, and is not stored`,
};

const LATE_HOLE =
  'A hole was placed after the headers had gone out with a lifetime for shared caches, which may now keep one ' +
  "visitor's page. Place a hole before the first write, or send the response as private";

/**
 * The values of a stored page's holes, when not all are at hand. Call it once the headers have gone out. It
 * gives `send` the values in order, with the first one's index, and then `sendLate` what follows the page.
 */
export type HoleStream = (
  send: (values: readonly string[], from: number) => void,
  sendLate: (part: string) => void,
) => Promise<void>;

export function holesOf(context: RequestContext): Holes {
  return ((context.res as Tracked)[HOLES] ??= new Holes(context));
}

export function hasHoles(res: Tracked): boolean {
  return res[HOLES]?.present ?? false;
}

/**
 * The holes of one response. A hole's value is computed for each request and is never stored.
 *
 * 1. While rendering, `place` returns a marker, random for each response, so neither a visitor nor stored
 *    content can forge one (`Markers`). The first marker installs a `FillingOutput` on the response.
 * 2. What is stored has no markers, only each hole's name and arguments (`split`, `watch`). A fragment hit
 *    turns those back into this response's markers (`join`).
 * 3. As the body goes out, each distinct hole's function runs once (`Filling`), and its escaped value
 *    replaces the marker. A page hit needs no markers, and asks for the values directly (`fillStored`).
 * 4. A deferred hole starts after the headers, and follows the page (`Deferral`).
 */
export class Holes {
  private readonly watchers: BodyWatcher[] = [];
  private readonly placements = new Placements();
  private readonly filling: Filling;
  private top: OutermostHook | undefined;
  private output: FillingOutput | undefined;
  private scanner: HtmlScanner | undefined;
  /** Whether a stored page is being sent. Its holes are filled without a `FillingOutput`. */
  private replaying = false;

  constructor(private readonly context: RequestContext) {
    this.filling = new Filling(context, this.placements);
  }

  /** Whether the response has holes, as far as is known yet. */
  get present(): boolean {
    return this.replaying || (this.output?.mayHaveHoles ?? false);
  }

  /** Whether a hole has given its fallback. Such a response gets no validator. */
  get hasFallback(): boolean {
    return this.filling.hasFallback;
  }

  /** For a page cache, which stores the body without its holes' values. */
  watch(watcher: BodyWatcher): void {
    this.watchers.push(watcher);
  }

  /** Whether every hole that has been filled is `sameForGuests`, and none is deferred or has failed. */
  get areSameForGuests(): boolean {
    return this.filling.isSameForGuests;
  }

  /** Whether the holes must make the response `private`. If not, the caller of `shareWithGuests` decides that. */
  get arePrivate(): boolean {
    return !this.filling.recordingScope;
  }

  /** For a response that may be offered to a CDN: its holes run in this scope, which records what they read. */
  shareWithGuests(scopeIn: (parent: Scope) => Scope): void {
    this.filling.recordingScope = scopeIn;
  }

  /** For a response that nobody will see: no hole's function is run. */
  leaveEmpty(): void {
    this.filling.disabled = true;
  }

  /** Call it before a handler that may place holes. `next` takes their errors where Express doesn't. */
  expect(next: (error: unknown) => void, cache?: HoleSource): void {
    const { res } = this.context;
    this.filling.next = next;
    this.top ??= new OutermostHook(res);
    if (!cache || !hasDeferredHoles(cache)) return;
    // What a handler streams before its first hole decides whether a script can reach that hole.
    const scan = (chunk: Buffer): void => {
      if (!this.replaying && isHtml(res)) (this.scanner ??= new HtmlScanner()).read(chunk);
    };
    this.top.onEarlyChunk = scan;
  }

  /** The marker for a hole. Throws for an unknown name, and for arguments that are not plain data. */
  place(cache: HoleSource, name: string, args: readonly unknown[]): string {
    if (!cache.holes.has(name)) {
      const known = [...cache.holes.keys()].join(', ') || 'none';
      throw new TypeError(
        `There is no hole named "${String(name)}". Declare it in fragmentCache({ dynamic }); this cache has ${known}`,
      );
    }
    return this.markerFor(cache, holeOf(name, args));
  }

  /** Text with markers, in the form in which it can be stored. */
  split(text: string): Part[] {
    const { texts, placed } = this.placements.cut(text);
    return texts.flatMap((piece, index) => [piece, placed[index]?.hole ?? '']).filter((part) => part !== '');
  }

  /** Stored parts, with this response's markers. */
  join(cache: HoleSource, parts: readonly Part[]): string {
    let text = '';
    for (const part of parts) text += typeof part === 'string' ? part : this.markerFor(cache, part);
    return text;
  }

  /**
   * The escaped values for the holes of a stored page. It waits only for the holes that the page's miss waited for
   * before it sent the headers. If it fails, call `abandonReplay`.
   */
  fillStored(
    cache: HoleSource,
    { holes, streamsFrom, movable }: StoredHoles,
    contentType: string | undefined,
  ): MaybePromise<string[] | HoleStream> {
    const { context, filling } = this;
    this.replaying = true;
    cache.beforeStoredHoles?.(context);
    const placed = holes.map((hole) => this.placements.add(cache, hole));
    const defers = placed.some((each) => filling.isDeferred(each));
    const early = filling.valuesOf(placed.slice(0, streamsFrom), contentType);
    if (streamsFrom === undefined && !defers) return early;

    return then(early, (known): string[] | HoleStream => {
      const values = placed.map(
        (each, index) => known[index] ?? (filling.isDeferred(each) ? '' : filling.valueOf(each, contentType)),
      );
      if (!defers && !values.some(isPending)) return values as string[];
      // A failure is handled by the stream, if that is ever called.
      void Promise.allSettled(values);
      return async (send, sendLate) => {
        const [deferral, reachable] = [new Deferral(context, filling), new Set(movable)];
        const all = placed.map((each, index) =>
          filling.isDeferred(each)
            ? deferral.start(each, reachable.has(index))
            : (values[index] as MaybePromise<string>),
        );
        await sendInOrder(context.res, all, send);
        await deferral.sendLateParts(sendLate);
      };
    });
  }

  /** Call it after `fillStored` has failed, so that an error page can be sent instead. */
  abandonReplay(next: (error: unknown) => void): void {
    this.expect(next);
    this.replaying = false;
    this.filling.beginErrorPage();
  }

  private markerFor(cache: HoleSource, hole: Hole): string {
    const placed = this.placements.add(cache, hole);
    const scope = currentScope();
    if (scope?.caches) scope.dependencies.holes.add(hole[0]);
    if (placed.index >= LIMITS.holesPerResponse) {
      for (const each of [scope, scopeOf(this.context.req)]) each?.dependencies.refuse(TOO_MANY_HOLES);
    }
    if (!this.output && !this.replaying) this.installFiller(cache);
    return this.placements.markerOf(placed);
  }

  private installFiller(cache: HoleSource): void {
    const { context, placements, filling } = this;
    const watcher: BodyWatcher = (...args) => this.watchers.forEach((each) => each(...args));
    if (hasDeferredHoles(cache)) this.scanner ??= new HtmlScanner();
    checkObservable(context.res, cache.events);
    this.top ??= new OutermostHook(context.res);
    this.top.install(
      (below) =>
        (this.output = new FillingOutput(context, placements, filling, below, watcher, this.scanner)),
    );
    // A fragment may still be rendered, for the cache's sake, when the response has ended.
    if (context.res.headersSent && !context.res.writableEnded && allowsSharedCaching(context.res))
      cache.events.warn('late-hole', LATE_HOLE);
  }
}

function allowsSharedCaching(res: ServerResponse): boolean {
  const directives = parseCacheControl(res.getHeader('cache-control'));
  const has = (name: string): boolean => directives.has(name);
  return ['public', 'max-age', 's-maxage'].some(has) && !['private', 'no-store'].some(has);
}
