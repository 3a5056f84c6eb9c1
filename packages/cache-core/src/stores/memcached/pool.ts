import { runOutside } from '../../scope/scope.js';
import type { Roster } from './roster.js';
import { RETRY_SERVER_AFTER, RosterCopies, unsettled } from './roster-copies.js';
import type { Server } from './server.js';

/** Finds a key's server, and its name there. */
export type Locate = (key: string) => { readonly server: Server; readonly name: string };

const ATTEMPTS = 8;

/**
 * Keeps all processes on one view of the servers.
 *
 * Every server in the view holds the roster, and every call checks that they all still do. A view is a
 * quorum, so whoever changes it must write to a server of the old one, where everyone else notices.
 */
export class Pool {
  private readonly copies: RosterCopies;
  private roster: Roster | undefined;
  private agreeing: Promise<Roster> | undefined;
  private nextCheck: { readonly roster: Roster; readonly holds: Promise<boolean> } | undefined;
  private widenedAt = -Infinity;

  constructor(
    servers: readonly Server[],
    private readonly namespace: string,
  ) {
    this.copies = new RosterCopies(servers, `${namespace}:roster`);
  }

  /** Runs `task` until it has run under the current roster. After a server's fault, it tries once more. */
  async run<T>(task: (locate: Locate, members: Server[]) => Promise<T>): Promise<T> {
    for (let attempt = 0, faults = 0; attempt < ATTEMPTS; attempt++) {
      const roster = this.roster ?? (await this.agree());
      this.widenNowAndThen(roster);
      try {
        const members = this.copies.membersOf(roster);
        const [answer, current] = await Promise.all([
          task(this.locator(roster), members),
          this.check(roster),
        ]);
        if (current) return answer;
      } catch (error) {
        if (faults++ > 0) throw error;
      }
      if (this.roster === roster) this.roster = undefined;
    }
    throw unsettled();
  }

  private locator(roster: Roster): Locate {
    return (key) => {
      const { address, name } = roster.place(key);
      return { server: this.copies.serverAt(address), name: `${this.namespace}:${name}` };
    };
  }

  /** Calls share a check that has not been sent yet, never one that has: it could predate them. */
  private check(roster: Roster): Promise<boolean> {
    if (this.nextCheck?.roster === roster) return this.nextCheck.holds;
    const holds = Promise.resolve().then(() => {
      this.nextCheck = undefined;
      return this.copies.allHold(roster);
    });
    this.nextCheck = { roster, holds };
    return holds;
  }

  private widenNowAndThen(roster: Roster): void {
    if (performance.now() - this.widenedAt < RETRY_SERVER_AFTER) return;
    this.widenedAt = performance.now();
    runOutside(() => this.copies.couldWiden(roster))
      .then((could) => (could ? this.agree(true) : undefined))
      // A fault here is one that the next call meets, and reports.
      .catch(() => undefined);
  }

  private agree(widen = this.widenedAt === -Infinity): Promise<Roster> {
    return (this.agreeing ??= this.copies
      .negotiate(widen)
      .then((roster) => (this.roster = roster))
      .finally(() => (this.agreeing = undefined)));
  }
}
