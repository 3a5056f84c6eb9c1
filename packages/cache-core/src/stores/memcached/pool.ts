import { runOutside } from '../../scope/scope.js';
import type { Membership } from './membership.js';
import { MembershipReplicas, noAgreementError, RETRY_SERVER_AFTER } from './membership-replicas.js';
import type { Server } from './server.js';

/** Finds a key's server, and its name there. */
export type Locate = (key: string) => { readonly server: Server; readonly name: string };

const ATTEMPTS = 8;

/**
 * Routes keys to servers, and keeps all processes agreed on which servers are in use.
 *
 * **Guarantee:** no call is answered from a server that has stopped owning the key, and a server that
 * comes back never revives an item that was replaced or invalidated while it was away. Plain consistent
 * hashing gives neither, since each client decides for itself which servers are down.
 *
 * **How:**
 * 1. The servers in use are a *view*. The *membership* is the list of views so far, under a random epoch,
 *    and each server of the current view stores a replica of it.
 * 2. Every call reads those replicas alongside its own command. If one differs from what this process
 *    believes, the answer is discarded, and the call is repeated under the current membership.
 * 3. A view must be a quorum of the configured servers, so any two views share a server. A process that
 *    changes the view therefore overwrites a replica that every other process reads in step 2.
 * 4. An item's name includes the epoch and the view in which its key last moved (`Membership.place`), so a
 *    key that moves back to a server has a new name there.
 * 5. If the replicas can't prove that the list of views is complete, as after a restart or an eviction, a
 *    new epoch starts, which empties the cache. With no quorum, calls fail.
 */
export class Pool {
  private readonly replicas: MembershipReplicas;
  private membership: Membership | undefined;
  private agreeing: Promise<Membership> | undefined;
  private nextCheck: { readonly membership: Membership; readonly holds: Promise<boolean> } | undefined;
  private expandedAt = -Infinity;

  constructor(
    servers: readonly Server[],
    private readonly namespace: string,
  ) {
    // The key's spelling is part of the stored format.
    this.replicas = new MembershipReplicas(servers, `${namespace}:roster`);
  }

  /** Repeats `task` until the membership it used was current. A server error is retried once. */
  async run<T>(task: (locate: Locate, members: Server[]) => Promise<T>): Promise<T> {
    for (let attempt = 0, faults = 0; attempt < ATTEMPTS; attempt++) {
      const membership = this.membership ?? (await this.agree());
      this.expandPeriodically(membership);
      try {
        const members = this.replicas.membersOf(membership);
        const [answer, current] = await Promise.all([
          task(this.locator(membership), members),
          this.check(membership),
        ]);
        if (current) return answer;
      } catch (error) {
        if (faults++ > 0) throw error;
      }
      if (this.membership === membership) this.membership = undefined;
    }
    throw noAgreementError();
  }

  private locator(membership: Membership): Locate {
    return (key) => {
      const { address, name } = membership.place(key);
      return { server: this.replicas.serverAt(address), name: `${this.namespace}:${name}` };
    };
  }

  /**
   * Whether the membership is still current. Calls share a check only until it is sent: one that is already
   * in flight could miss a change made just before the call.
   */
  private check(membership: Membership): Promise<boolean> {
    if (this.nextCheck?.membership === membership) return this.nextCheck.holds;
    const holds = Promise.resolve().then(() => {
      this.nextCheck = undefined;
      return this.replicas.allHold(membership);
    });
    this.nextCheck = { membership, holds };
    return holds;
  }

  private expandPeriodically(membership: Membership): void {
    if (performance.now() - this.expandedAt < RETRY_SERVER_AFTER) return;
    this.expandedAt = performance.now();
    runOutside(() => this.replicas.canExpand(membership))
      .then((could) => (could ? this.agree(true) : undefined))
      // The next call meets the same error, and reports it.
      .catch(() => undefined);
  }

  private agree(expand = this.expandedAt === -Infinity): Promise<Membership> {
    return (this.agreeing ??= this.replicas
      .negotiate(expand)
      .then((membership) => (this.membership = membership))
      .finally(() => (this.agreeing = undefined)));
  }
}
