import { setTimeout as pause } from 'node:timers/promises';
import {
  addressesOf,
  canAdopt,
  isQuorum,
  Membership,
  provenMembership,
  textOf,
  type View,
} from './membership.js';
import type { CasItem } from './replies.js';
import type { Server } from './server.js';

export const RETRY_SERVER_AFTER = 2000;
const ATTEMPTS = 8;
const LET_OTHERS_FINISH = 20;

export const noAgreementError = (): Error =>
  new Error('the servers cannot agree on which of them are in use: give every process the same "servers"');

/** Reads and updates the replica of the membership on each server. `Pool` describes the protocol. */
export class MembershipReplicas {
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

  membersOf(membership: Membership): Server[] {
    return addressesOf(membership.view).map((address) => this.serverAt(address));
  }

  async allHold(membership: Membership): Promise<boolean> {
    const stored = await Promise.all(this.membersOf(membership).map((server) => this.replicaOn(server)));
    return stored.every((replica) => replica?.value.toString() === membership.text);
  }

  /** Whether a configured server is reachable, but is missing from the view or has another weight there. */
  async canExpand({ view }: Membership): Promise<boolean> {
    const inUse = view.map((member) => textOf([member]));
    const missing = addressesOf(this.all.filter((member) => !inUse.includes(textOf([member]))));
    const probes = await Promise.allSettled(missing.map((address) => this.replicaOn(this.serverAt(address))));
    return probes.some(({ status }) => status === 'fulfilled');
  }

  /**
   * Adopts the stored membership, or publishes a new one, so that all of its servers hold the same.
   * With `expand`, the view takes in every reachable server.
   */
  async negotiate(expand: boolean): Promise<Membership> {
    for (let attempt = 0, seenBefore = ''; attempt < ATTEMPTS; attempt++) {
      const stored = await this.readAll();
      const replicas = new Map(
        [...stored].map(([address, replica]) => [address, Membership.parse(replica?.value.toString())]),
      );
      const proven = provenMembership(replicas, this.all);
      const reachable = this.all.filter(([address]) => replicas.has(address));
      const adopt = proven && !expand && canAdopt(proven.view, replicas, this.all);
      const next = adopt ? proven : (proven?.movedTo(reachable) ?? Membership.start(reachable));
      // Replicas may differ because another process is publishing. Start a new epoch only once they
      // have stayed the same for two reads.
      const seen = [...replicas.values()].map((membership) => membership?.text ?? '').join('');
      if ((proven || seen === seenBefore) && (await this.publish(next, stored))) return next;
      seenBefore = seen;
      await pause(LET_OTHERS_FINISH * (0.5 + Math.random()));
    }
    throw noAgreementError();
  }

  private async replicaOn(server: Server): Promise<CasItem | undefined> {
    return (await server.get([this.key])).get(this.key);
  }

  /** Reads the replicas, skipping servers that failed recently if the rest are a quorum. Throws without one. */
  private async readAll(): Promise<Map<string, CasItem | undefined>> {
    const since = performance.now() - RETRY_SERVER_AFTER;
    const healthy = [...this.servers]
      .filter(([, server]) => server.failedAt < since)
      .map(([address]) => address);
    const asked = isQuorum(healthy, this.all) ? healthy : addressesOf(this.all);
    const stored = new Map<string, CasItem | undefined>();
    const ask = async (address: string): Promise<unknown> =>
      stored.set(address, await this.replicaOn(this.serverAt(address)));
    const failure = (await Promise.allSettled(asked.map(ask))).find(({ status }) => status === 'rejected');
    if (!isQuorum([...stored.keys()], this.all)) throw (failure as PromiseRejectedResult).reason;
    return new Map([...stored].sort(([one], [other]) => (one < other ? -1 : 1)));
  }

  // Compare-and-swap in address order: of two racing processes, one loses at the first server they
  // share, before it can overwrite the other.
  private async publish(
    membership: Membership,
    stored: ReadonlyMap<string, CasItem | undefined>,
  ): Promise<boolean> {
    const text = Buffer.from(membership.text);
    for (const server of this.membersOf(membership)) {
      const replica = stored.get(server.endpoint.address);
      if (!replica?.value.equals(text) && !(await server.swap(this.key, replica, text))) return false;
    }
    return true;
  }
}
