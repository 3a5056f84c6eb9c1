import type { ServerResponse } from 'node:http';
import { LIMITS } from '../../foundation/limits.js';
import type { MaybePromise } from '../../foundation/maybe.js';
import type { Refusal } from '../../foundation/reasons.js';
import { type RequestContext, scopeOf } from '../../scope/request.js';
import { currentScope } from '../../scope/scope.js';
import { parseCacheControl } from '../cache-control.js';
import { checkObservable, OutermostHook } from '../response-patch.js';
import { Filling } from './filling.js';
import { type BodyWatcher, FillingOutput } from './filling-output.js';
import { type Hole, holeOf, type Part } from './hole.js';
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
 */
export class Holes {
  private watcher: BodyWatcher | undefined;
  private readonly placements = new Placements();
  private readonly filling: Filling;
  private top: OutermostHook | undefined;
  private output: FillingOutput | undefined;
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
    this.watcher = watcher;
  }

  /** For a response that nobody will see: no hole's function is run. */
  leaveEmpty(): void {
    this.filling.disabled = true;
  }

  /** Call it before a handler that may place holes. `next` takes their errors where Express doesn't. */
  expect(next: (error: unknown) => void): void {
    this.filling.next = next;
    this.top ??= new OutermostHook(this.context.res);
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

  /** The escaped values for the holes of a stored page. If it fails, call `abandonReplay`. */
  fillStored(
    cache: HoleSource,
    holes: readonly Hole[],
    contentType: string | undefined,
  ): MaybePromise<string[]> {
    this.replaying = true;
    cache.beforeStoredHoles?.(this.context);
    return this.filling.valuesOf(
      holes.map((hole) => this.placements.add(cache, hole)),
      contentType,
    );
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
    const watcher: BodyWatcher = (pieces, values) => this.watcher?.(pieces, values);
    checkObservable(context.res, cache.events);
    this.top ??= new OutermostHook(context.res);
    this.top.install(
      (below) => (this.output = new FillingOutput(context, placements, filling, below, watcher)),
    );
    if (context.res.headersSent && allowsSharedCaching(context.res))
      cache.events.warn('late-hole', LATE_HOLE);
  }
}

function allowsSharedCaching(res: ServerResponse): boolean {
  const directives = parseCacheControl(res.getHeader('cache-control'));
  const has = (name: string): boolean => directives.has(name);
  return ['public', 'max-age', 's-maxage'].some(has) && !['private', 'no-store'].some(has);
}
