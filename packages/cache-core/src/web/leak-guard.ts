import type { Refusal } from '../foundation/reasons.js';
import type { RequestContext } from '../scope/request.js';
import type { Guard, Scope } from '../scope/scope.js';
import { factorNamed, type FactorSource } from './factors.js';
import { readsOf } from './guard/key-reads.js';
import { currentReader } from './guard/reader.js';
import { factorForRead } from './guard/visitor-factors.js';
import { VisitorWatch } from './guard/visitor-watch.js';
import { isSessionFactor } from './sessions.js';
import { routeOf } from './target.js';

export interface Guarded {
  readonly cache: FactorSource;
  /** For the warning: `shared page`, `fragment "nav"`. */
  readonly name: string;
  /** The entry's `variations` function, or the owner under which `readForKey` made its key; or a list. */
  readonly variations?: unknown;
  /** The entry's `variations`, if they are values. */
  readonly values?: unknown;
  /** The entry's option. A copy per session may read anything. */
  readonly varyBySession?: unknown;
}

const COOKIE_HEADER = 'req.headers.cookie';
const LEAK: Refusal = { reason: 'leak-guard' };

function adviceOn(path: string): string {
  if (path.endsWith('.*'))
    return 'The object is frozen or sealed, so its reads cannot be told apart: use a copy, or leakGuard: false';
  return (
    'Show it through a hole (dynamic()), or put it in the key with varyBy, a variations function or ' +
    'varyBySession. If it cannot change the result, set leakGuard: false'
  );
}

class LeakGuard implements Guard {
  /** Each path, with the place in the app's code where it was first read, and what it held. */
  private readonly reads = new Map<string, { place: string | undefined; value: unknown }>();
  private readonly watch: VisitorWatch;
  private bodyIsComplete = false;
  private refused = false;

  constructor(
    private readonly scope: Scope,
    private readonly request: RequestContext,
    private readonly guarded: Guarded,
  ) {
    this.watch = VisitorWatch.of(request.req);
    this.watch.guards.add(this);
    this.watch.start();
  }

  note(path: string, value?: unknown): void {
    if (this.refused || this.bodyIsComplete || this.reads.has(path)) return;
    const reader = currentReader();
    if (reader.kind === 'session-end') this.bodyIsComplete = true;
    // Mounted after the cache, cookie-session replaces our wire, but reads the header on first use.
    if (reader.kind !== 'app') return;
    const read = reader.viaCookieSession && path === COOKIE_HEADER ? 'req.session' : path;
    this.reads.set(read, { place: reader.place, value });
  }

  judge(): void {
    const { dependencies, cache } = this.scope;
    if (this.refused || [...dependencies.factors.keys()].some(isSessionFactor)) return;
    const path = this.firstLeak();
    if (path === undefined) return;
    this.refused = true;
    dependencies.refuse(LEAK);
    const { name } = this.guarded;
    const route = routeOf(this.request.req);
    const place = this.reads.get(path)?.place;
    const cause = `it reads ${path.replace(/\.toJSON$/, '')} outside a hole${place ? ` (at ${place})` : ''}`;
    // A guest's `req.user` and a user's `req.user.name` are one mistake, so the path is not in the subject.
    const message = `The ${name} on ${route} is not stored: ${cause}. ${adviceOn(path)}`;
    cache?.events.warn(LEAK.reason, message, `${name} ${route}`);
  }

  dismiss(): void {
    this.refused = true;
  }

  close(): void {
    this.judge();
    this.watch.guards.delete(this);
    this.watch.stop();
  }

  /** Makes the entry vary by each property whose value is among its variations, and answers their paths. */
  private keyByValues(): Set<string> {
    const covered = new Set<string>();
    for (const [path, { value }] of this.reads) {
      const factor = factorForRead(this.request.req, path, value, this.guarded.values);
      if (!factor) continue;
      this.scope.dependencies.addFactor(...factor);
      // With the way to it: `req.user` was read to come to `req.user.role`.
      for (let end = path.length; end > 0; end = path.lastIndexOf('.', end - 1))
        covered.add(path.slice(0, end));
    }
    return covered;
  }

  /** The first read that the key doesn't cover, followed as deep as it went. */
  private firstLeak(): string | undefined {
    const paths = [...this.reads.keys(), ...this.watch.opaqueLocals(this.request.res)];
    if (paths.length === 0) return undefined;
    const factors = Array.from(this.scope.dependencies.factors.keys(), (id) =>
      factorNamed(this.guarded.cache, id),
    );
    const owners = [this.guarded.variations, ...factors].flat();
    const keyed = [...owners.map((owner) => readsOf(this.request.req, owner)), this.keyByValues()];
    const leaks = paths.filter((path) => path.endsWith('.*') || !keyed.some((reads) => reads?.has(path)));
    return leaks.reduce<string | undefined>(
      (found, path) => (found === undefined || path.startsWith(`${found}.`) ? path : found),
      undefined,
    );
  }
}

/** Keeps a page or fragment from being stored if it reads the visitor in a way that its key doesn't cover. */
export function guardScope(scope: Scope, guarded: Guarded): void {
  if (scope.request && !guarded.varyBySession) scope.guard = new LeakGuard(scope, scope.request, guarded);
}
