import { setTimeout as pause } from 'node:timers/promises';
import type { Held } from './replies.js';
import { Roster, textOf, type View } from './roster.js';
import type { Server } from './server.js';
import { addressesOf, canFollow, isQuorum, provenRoster } from './succession.js';

export const RETRY_SERVER_AFTER = 2000;
const ATTEMPTS = 8;
const LET_OTHERS_FINISH = 20;

export const unsettled = (): Error =>
  new Error('the servers cannot agree on which of them are in use: give every process the same "servers"');

/** Reads and changes the copies of the roster that the servers hold. */
export class RosterCopies {
  private readonly servers: ReadonlyMap<string, Server>;
  private readonly all: View;

  constructor(
    servers: readonly Server[],
    private readonly key: string,
  ) {
    this.servers = new Map(servers.map((server) => [server.endpoint.address, server]));
    this.all = servers.map(({ endpoint }) => [endpoint.address, endpoint.weight]);
  }

  serverAt(address: string): Server {
    return this.servers.get(address) as Server;
  }

  membersOf(roster: Roster): Server[] {
    return addressesOf(roster.view).map((address) => this.serverAt(address));
  }

  async allHold(roster: Roster): Promise<boolean> {
    const copies = await Promise.all(this.membersOf(roster).map((server) => this.copyOn(server)));
    return copies.every((copy) => copy?.value.toString() === roster.text);
  }

  /** Whether a server answers that the roster leaves out, or gives another weight. */
  async couldWiden({ view }: Roster): Promise<boolean> {
    const inUse = view.map((member) => textOf([member]));
    const missing = addressesOf(this.all.filter((member) => !inUse.includes(textOf([member]))));
    const probes = await Promise.allSettled(missing.map((address) => this.copyOn(this.serverAt(address))));
    return probes.some(({ status }) => status === 'fulfilled');
  }

  /** Finds or makes a roster that all of its servers hold. With `widen`, it has every server that answers. */
  async negotiate(widen: boolean): Promise<Roster> {
    for (let attempt = 0, seenBefore = ''; attempt < ATTEMPTS; attempt++) {
      const copies = await this.survey();
      const survey = new Map(
        [...copies].map(([address, copy]) => [address, Roster.parse(copy?.value.toString())]),
      );
      const proven = provenRoster(survey, this.all);
      const reachable = this.all.filter(([address]) => survey.has(address));
      const follows = proven && !widen && canFollow(proven.view, survey, this.all);
      const next = follows ? proven : (proven?.movedTo(reachable) ?? Roster.start(reachable));
      // Copies that disagree may be another process's work in progress, until they stop changing.
      const seen = [...survey.values()].map((roster) => roster?.text ?? '').join('');
      if ((proven || seen === seenBefore) && (await this.publish(next, copies))) return next;
      seenBefore = seen;
      await pause(LET_OTHERS_FINISH * (0.5 + Math.random()));
    }
    throw unsettled();
  }

  private async copyOn(server: Server): Promise<Held | undefined> {
    return (await server.get([this.key])).get(this.key);
  }

  /** Asks the servers that have not just failed, if they are enough, and all of them if not. */
  private async survey(): Promise<Map<string, Held | undefined>> {
    const since = performance.now() - RETRY_SERVER_AFTER;
    const sound = [...this.servers]
      .filter(([, server]) => server.failedAt < since)
      .map(([address]) => address);
    const asked = isQuorum(sound, this.all) ? sound : addressesOf(this.all);
    const copies = new Map<string, Held | undefined>();
    const ask = async (address: string): Promise<unknown> =>
      copies.set(address, await this.copyOn(this.serverAt(address)));
    const failure = (await Promise.allSettled(asked.map(ask))).find(({ status }) => status === 'rejected');
    if (!isQuorum([...copies.keys()], this.all)) throw (failure as PromiseRejectedResult).reason;
    return new Map([...copies].sort(([one], [other]) => (one < other ? -1 : 1)));
  }

  // One server after another, so that of two rivals one fails at the first, having written nothing.
  private async publish(roster: Roster, copies: ReadonlyMap<string, Held | undefined>): Promise<boolean> {
    const text = Buffer.from(roster.text);
    for (const server of this.membersOf(roster)) {
      const copy = copies.get(server.endpoint.address);
      if (!copy?.value.equals(text) && !(await server.swap(this.key, copy, text))) return false;
    }
    return true;
  }
}
