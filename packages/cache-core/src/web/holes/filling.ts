import type { IncomingMessage } from 'node:http';
import { asError } from '../../foundation/events.js';
import { LIMITS } from '../../foundation/limits.js';
import { all, attempt, isPending, type MaybePromise, then } from '../../foundation/maybe.js';
import { beginRequest, type RequestContext, scopeOf } from '../../scope/request.js';
import { Scope } from '../../scope/scope.js';
import { claimChanges, headerSnapshot, type HeaderValue } from '../own-headers.js';
import { type Escape, escapeFor, textOf } from './escape.js';
import { argumentsOf } from './hole.js';
import type { Placed, Placements } from './placements.js';

type Next = (error: unknown) => void;

const WATERMARK_AGE = 1000;

/** Runs the functions of one response's holes: each once, side by side, and outside any cached result. */
export class Filling {
  next: Next | undefined;
  isOff = false;
  private readonly results = new Map<Placed, MaybePromise<unknown>>();
  private onErrorPage = false;

  constructor(
    private readonly context: RequestContext,
    private readonly placements: Placements,
  ) {}

  /** The escaped values. Headers that the functions set are this visitor's own. It fails by rejecting. */
  valuesOf(placed: readonly (Placed | undefined)[], contentType: HeaderValue): MaybePromise<string[]> {
    if (this.isOff) return placed.map(() => '');
    const { req, res } = this.context;
    const escape = escapeFor(contentType);
    const before = headerSnapshot(res);
    const values = then(beginRequest(req, res, placed[0]?.cache, WATERMARK_AGE), (parent) =>
      new Scope({ kind: 'detached', parent }).run(() => this.textsOf(placed, escape, [])),
    );
    return then(values, (texts) => {
      claimChanges(res, before);
      return texts;
    });
  }

  /** From now on a hole that fails is left empty, or a layout that has it could never show the error. */
  beginErrorPage(): void {
    this.onErrorPage = true;
    scopeOf(this.context.req)?.dependencies.refuse({ reason: 'hole-error' });
  }

  /** Gives an error to the app's error handler. Without one that can answer, the response is broken off. */
  passOn(thrown: unknown, placed: readonly (Placed | undefined)[]): void {
    const { req, res } = this.context;
    const next = (req as IncomingMessage & { next?: Next }).next ?? this.next;
    this.beginErrorPage();
    try {
      if (!next) throw thrown;
      next(asError(thrown));
    } catch (error) {
      placed.find(Boolean)?.cache.events.error(error);
      res.destroy();
    }
  }

  private textsOf(
    placed: readonly (Placed | undefined)[],
    escape: Escape,
    around: readonly Placed[],
  ): MaybePromise<string[]> {
    // A throw becomes a rejection, or it would leave the promises of the holes before it unheard.
    const recover = (each: Placed, error: unknown): MaybePromise<string> => {
      if (!this.onErrorPage) return Promise.reject(asError(error));
      each.cache.events.error(error);
      return '';
    };
    return all(
      placed.map((each) =>
        each
          ? (attempt<MaybePromise<string>>(
              () => this.textFor(each, escape, around),
              (error) => recover(each, error),
            ) as MaybePromise<string>)
          : '',
      ),
    );
  }

  private textFor(placed: Placed, escape: Escape, around: readonly Placed[]): MaybePromise<string> {
    if (around.includes(placed) || around.length >= LIMITS.nesting)
      throw new RangeError(
        `The hole "${placed.hole[0]}" holds itself, or holes nested over ${LIMITS.nesting} deep`,
      );
    return then(this.resultOf(placed), (result) => {
      const text = textOf(result, escape);
      if (!this.placements.occurIn(text)) return text;
      const inner = this.placements.cut(text);
      return then(this.textsOf(inner.placed, escape, [...around, placed]), (values) =>
        inner.texts.map((piece, index) => piece + (values[index] ?? '')).join(''),
      );
    });
  }

  private resultOf(placed: Placed): MaybePromise<unknown> {
    if (this.results.has(placed)) return this.results.get(placed);
    const { req, res } = this.context;
    const fill = placed.cache.holes.get(placed.hole[0]) as (...args: unknown[]) => unknown;
    const answer = fill(req, res, ...argumentsOf(placed.hole));
    // A thenable such as a knex builder would do its work again for each `then`.
    const result = isPending(answer) ? Promise.resolve(answer) : answer;
    this.results.set(placed, result);
    return result;
  }
}
