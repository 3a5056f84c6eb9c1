import { hash } from 'node:crypto';
import { randomId } from '../../foundation/random-id.js';

/** The servers that share the keys at one time, each with its weight, in the order of their addresses. */
export type View = readonly (readonly [address: string, weight: number])[];

export interface Place {
  readonly address: string;
  /** The item's key on that server, after the namespace. */
  readonly name: string;
}

const FORMAT = 'xc-roster-1';
const MOST_VIEWS = 16;
const WEIGHTED_ADDRESS = String.raw`[^\s,=]+=[\d.e+-]+`;
const VIEW = `${WEIGHTED_ADDRESS}(,${WEIGHTED_ADDRESS})*`;
const ROSTER = new RegExp(`^${FORMAT} [\\w-]{1,32}( ${VIEW}){1,${MOST_VIEWS}}$`);

export const textOf = (view: View): string => view.map((member) => member.join('=')).join(',');

const viewOf = (text: string): View =>
  text.split(',').map((member) => [member.replace(/=.*/, ''), Number(member.replace(/.*=/, ''))]);

const sha256 = (text: string): Buffer => hash('sha256', text, 'buffer');

/** MurmurHash3's finaliser, as a number strictly between 0 and 1. */
function draw(seed: number): number {
  let bits = Math.imul(seed ^ (seed >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (((bits ^ (bits >>> 16)) >>> 0) + 0.5) / 2 ** 32;
}

/**
 * The views that a pool has been through, oldest first, under a random epoch.
 *
 * A key belongs to the server that draws the highest weighted score for it (rendezvous hashing), so a
 * new view moves only the keys that it must. An item's name holds the epoch and the number of the view
 * in which its key last moved. A key that returns to a server so has a new name there, and whatever
 * that server still holds from before can't be reached.
 */
export class Roster {
  readonly text: string;
  readonly view: View;
  private readonly seeds: Map<string, number>;

  private constructor(
    private readonly epoch: string,
    private readonly views: readonly View[],
  ) {
    this.text = [FORMAT, epoch, ...views.map(textOf)].join(' ');
    this.view = views.at(-1) as View;
    this.seeds = new Map(views.flat().map(([address]) => [address, sha256(address).readInt32BE()]));
  }

  /** A roster under which nothing has been stored yet. */
  static start(view: View): Roster {
    return new Roster(randomId(), [view]);
  }

  static parse(text: string | undefined): Roster | undefined {
    if (text === undefined || !ROSTER.test(text)) return undefined;
    const [, epoch = '', ...views] = text.split(' ');
    return new Roster(epoch, views.map(viewOf));
  }

  movedTo(view: View): Roster {
    if (textOf(view) === textOf(this.view)) return this;
    return this.views.length < MOST_VIEWS
      ? new Roster(this.epoch, [...this.views, view])
      : Roster.start(view);
  }

  /** Whether this is `earlier`, or a later state of it. */
  continues(earlier: Roster): boolean {
    return `${this.text} `.startsWith(`${earlier.text} `);
  }

  place(key: string): Place {
    const digest = sha256(key);
    const seed = digest.readInt32BE();
    const address = this.ownerIn(this.view, seed);
    let since = this.views.length - 1;
    while (since > 0 && this.ownerIn(this.views[since - 1] as View, seed) === address) since--;
    return { address, name: `${this.epoch}:${since}:${digest.toString('base64url')}` };
  }

  private ownerIn(view: View, seed: number): string {
    let [owner, best] = ['', -Infinity];
    for (const [address, weight] of view) {
      const score = weight / -Math.log(draw(seed ^ (this.seeds.get(address) as number)));
      if (score > best) [owner, best] = [address, score];
    }
    return owner;
  }
}
