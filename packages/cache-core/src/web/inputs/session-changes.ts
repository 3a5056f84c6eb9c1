import type { IncomingMessage } from 'node:http';
import { isObject } from '../../foundation/check.js';
import { attempt } from '../../foundation/maybe.js';
import { sessionData } from './reader.js';

type WithSession = IncomingMessage & { session?: unknown };

function snapshotOf(session: unknown): Map<string, string | undefined> {
  const textOf = (value: unknown): string | undefined =>
    attempt(
      () => JSON.stringify(value),
      () => undefined,
    ) as string | undefined;
  const fields = Object.entries(isObject(session) ? sessionData(session) : {});
  return new Map(fields.map(([name, value]) => [name, textOf(value)]));
}

/**
 * Whether a render has changed the session, which a hit would fail to do. It compares data rather than count
 * writes, since `req.flash()` writes even when there is no message.
 */
export class SessionChanges {
  private readonly session: unknown;
  private before: Map<string, string | undefined> | undefined;
  private readonly usedByRender = new Set<string>();
  private readonly usedByHoles = new Set<string>();

  constructor(private readonly req: WithSession) {
    this.session = req.session;
  }

  /** Call it before the render can change the session. A render that never gets at it costs no copy. */
  noteUse(name?: string): void {
    this.before ??= snapshotOf(this.session);
    if (name !== undefined) this.usedByRender.add(name);
  }

  /** A write is heard of once it is done, so the old value is put back into the copy. */
  noteWrite(name: string, was: unknown): void {
    const isFirst = !this.before;
    this.noteUse(name);
    if (isFirst) this.before?.set(name, snapshotOf({ [name]: was }).get(name));
  }

  /** A hole runs on hits too, so it may change what the render itself leaves alone. */
  noteUseByHole(name: string): void {
    this.usedByHoles.add(name);
  }

  get hasChanged(): boolean {
    const { before, session } = this;
    if (!isObject(session)) return false;
    if (this.req.session !== session) return true;
    if (!before) return false;
    const after = snapshotOf(session);
    const isOfHole = (name: string): boolean => this.usedByHoles.has(name) && !this.usedByRender.has(name);
    return [...before.keys(), ...after.keys()].some(
      (name) => before.get(name) !== after.get(name) && !isOfHole(name),
    );
  }
}
