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
const SERIALIZED = new RegExp(`^${FORMAT} [\\w-]{1,32}( ${VIEW}){1,${MOST_VIEWS}}$`);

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
 * The views that a pool has been through, oldest first, under a random epoch. `Pool` describes the protocol.
 *
 * A key belongs to the server with the highest weighted score for it (rendezvous hashing), so a new view
 * moves only the keys that it must. An item's name holds the epoch and the number of the view in which
 * its key last moved. A key that returns to a server therefore has a new name there, and what that
 * server still holds from before is unreachable.
 */
export class Membership {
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

  /** Starts a new epoch, in which no earlier item is reachable. */
  static start(view: View): Membership {
    return new Membership(randomId(), [view]);
  }

  static parse(text: string | undefined): Membership | undefined {
    if (text === undefined || !SERIALIZED.test(text)) return undefined;
    const [, epoch = '', ...views] = text.split(' ');
    return new Membership(epoch, views.map(viewOf));
  }

  movedTo(view: View): Membership {
    if (textOf(view) === textOf(this.view)) return this;
    return this.views.length < MOST_VIEWS
      ? new Membership(this.epoch, [...this.views, view])
      : Membership.start(view);
  }

  /** Whether this is `earlier`, or a later state of it. */
  continues(earlier: Membership): boolean {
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

/** The replica on each server that answered, by address: `undefined` if it is missing or unreadable. */
export type Replicas = ReadonlyMap<string, Membership | undefined>;

export const addressesOf = (view: View): string[] => view.map(([address]) => address);

/** More than half of `all`, or exactly half including the first. Any two quorums share a server. */
export function isQuorum(some: readonly string[], all: View): boolean {
  const present = addressesOf(all).map((address) => some.includes(address));
  const count = present.filter(Boolean).length;
  return count * 2 > all.length || (count * 2 === all.length && present[0] === true);
}

/**
 * The newest membership, if the replicas prove that it lists every view that was ever used: none conflicts
 * with it, and those that exist cover a quorum or all of its members.
 */
export function provenMembership(replicas: Replicas, all: View): Membership | undefined {
  const memberships = [...replicas.values()].filter((membership) => membership !== undefined);
  const newest = memberships.find((membership) => memberships.every((other) => membership.continues(other)));
  if (!newest) return undefined;
  const holders = [...replicas.keys()].filter((address) => replicas.get(address));
  const members = addressesOf(newest.view);
  // A member that has lost its replica may have been the only one to know of a later view.
  if (members.some((address) => replicas.has(address) && !holders.includes(address))) return undefined;
  return isQuorum(holders, all) || members.every((address) => holders.includes(address)) ? newest : undefined;
}

/** Whether this process can use `view` as it is: it is a quorum, and all of its servers answered. */
export function canAdopt(view: View, replicas: Replicas, all: View): boolean {
  const members = addressesOf(view);
  return members.every((address) => replicas.has(address)) && isQuorum(members, all);
}
