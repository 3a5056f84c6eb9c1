import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import type { Events } from '../foundation/events.js';
import { LIMITS } from '../foundation/limits.js';
import { digest } from '../storage/canonical.js';

/** One input of a result. */
export interface InputValue {
  /** As the app would write it in `ignoreInputs`. */
  readonly name: string;
  readonly text: string;
  /** Whether it counts by being the same object, so that a few different values already are suspect. */
  readonly isMadeAnew: boolean;
  readonly mayNeverRepeat: boolean;
}

/** What is remembered of one page or fragment. */
interface History {
  readonly since: number;
  readonly variants: number;
}

const COUNTED_FOR = 60 * 60_000;
/** After this many changes with no value seen twice, an input is taken never to repeat. */
const CHANGES_OF_A_VALUE = 40;
const CHANGES_OF_AN_OBJECT = 2;

/**
 * Keeps values that never repeat, such as tokens and timestamps, from filling the store.
 *
 * An entry's first `LIMITS.variantsAtOnce` variants by input are stored at once, and later ones when this
 * process sees them a second time. Once an input has proved never to repeat on a route, the route's other
 * URLs get no such allowance either, and one warning names it. Forgetting anything here only costs a miss.
 */
export class VariantAdmission {
  private readonly seen = new LRUCache<string, true>({ maxSize: 20_000, sizeCalculation: () => 1 });
  private readonly histories = new LRUCache<string, History>({ maxSize: 10_000, sizeCalculation: () => 1 });
  /** By entry and visitor: a checksum of each input's last value. */
  private readonly lastValues = new LRUCache<number, Map<string, number>>({
    maxSize: 50_000,
    sizeCalculation: (values) => values.size + 1,
  });
  /** By route and input: the values that it has changed to since one last came again. */
  private readonly changes = new LRUCache<string, Set<number>>({ maxSize: 1000, sizeCalculation: () => 1 });

  constructor(private readonly events: Events) {}

  /**
   * Whether to store this variant of the entry at `key`. `title` names the entry and its route. Visitors with
   * credentials differ in many values that each of them repeats, so only a change for one `visitor` counts.
   */
  admit(
    key: string,
    { title, visitor = '' }: { title: string; visitor: string | undefined },
    inputs: readonly InputValue[],
  ): boolean {
    const variant = digest(key + JSON.stringify(inputs.map(({ name, text }) => [name, text])));
    const watched = inputs.filter((input) => input.mayNeverRepeat);
    if (this.seen.get(variant)) {
      for (const { name } of watched) this.changes.delete(`${title} ${name}`);
      return true;
    }
    this.seen.set(variant, true);

    const known = this.histories.get(key);
    const isCurrent = known !== undefined && Date.now() < known.since + COUNTED_FOR;
    const last = new Map(watched.map(({ name, text }) => [name, crc32(text)]));
    const variants = (isCurrent ? known.variants : 0) + 1;
    this.histories.set(key, { since: isCurrent ? known.since : Date.now(), variants });
    const viewer = crc32(visitor, crc32(key));
    const before = this.lastValues.get(viewer);
    this.lastValues.set(viewer, last);

    const unrepeated = watched.filter((input) =>
      this.neverRepeats(title, input, before?.get(input.name), last.get(input.name) as number),
    );
    if (unrepeated.length > 0) this.warn(title, unrepeated);
    return unrepeated.length === 0 && variants <= LIMITS.variantsAtOnce;
  }

  private neverRepeats(
    title: string,
    { name, isMadeAnew }: InputValue,
    before: number | undefined,
    now: number,
  ): boolean {
    const id = `${title} ${name}`;
    const values = this.changes.get(id) ?? new Set();
    const enough = isMadeAnew ? CHANGES_OF_AN_OBJECT : CHANGES_OF_A_VALUE;
    if (now === before || values.has(now)) {
      this.changes.delete(id);
      return false;
    }
    // A value that only differs from URL to URL, such as the path, is no change.
    if (before !== undefined && values.size < enough) this.changes.set(id, values.add(now));
    return values.size === enough;
  }

  private warn(title: string, inputs: readonly InputValue[]): void {
    const names = [...new Set(inputs.map(({ name }) => name))].join(', ');
    const [cause, fix] = inputs.every(({ isMadeAnew }) => isMadeAnew)
      ? [
          'is a new function or object for each request',
          'Make it once, outside the middleware, or name it in dynamicLocals if it gives a token',
        ]
      : ['has had a new value each time', 'Show it through a hole (dynamic(), or dynamicLocals for a local)'];
    const message = `The ${title} keeps missing: it reads ${names}, which ${cause}. ${fix}. Only if it cannot change the result, list it in ignoreInputs`;
    this.events.warn('never-repeats', message, names);
  }
}
