import type { IncomingMessage } from 'node:http';
import type { Refusal } from '../scope/basis.js';
import type { RequestContext } from '../scope/request-context.js';
import type { Guard, Scope } from '../scope/scope.js';
import { currentReader } from './reader.js';
import { VisitorWatch } from './visitor-watch.js';

export interface Guarded {
  /** For the warning: `shared page`, `fragment "nav"`. */
  readonly name: string;
  /** The owner under which `readForKey` ran the entry's variations. */
  readonly variations?: unknown;
}

const LEAK: Refusal = { reason: 'leak-guard' };
const SESSION_FACTOR = 'session';

/** The route's pattern where there is one, so that all its URLs share a warning. */
function routeOf(req: IncomingMessage): string {
  const { route, baseUrl = '', originalUrl = req.url ?? '' } = req as IncomingMessage & ExpressFields;
  return route?.path === undefined ? originalUrl.replace(/\?.*/s, '') : baseUrl + String(route.path);
}

interface ExpressFields {
  readonly route?: { readonly path?: unknown };
  readonly baseUrl?: string;
  readonly originalUrl?: string;
}

function adviceOn(path: string): string {
  if (path.endsWith('.*'))
    return 'The object is frozen or sealed, so its reads cannot be told apart: use a copy, or leakGuard: false';
  return (
    'Show it through a hole (dynamic()), or put it in the key with varyBy, a variations function or ' +
    'varyBySession. If it cannot change the result, set leakGuard: false'
  );
}

class LeakGuard implements Guard {
  /** Each path, with the place in the app's code where it was first read. */
  private readonly reads = new Map<string, string | undefined>();
  private readonly watch: VisitorWatch;
  private bodyIsComplete = false;
  private refused = false;

  constructor(
    private readonly scope: Scope,
    private readonly request: RequestContext,
    private readonly guarded: Guarded,
  ) {
    this.watch = VisitorWatch.of(request);
    this.watch.start();
  }

  note(path: string): void {
    if (this.bodyIsComplete || this.reads.has(path)) return;
    const reader = currentReader();
    if (reader.kind === 'session-end') this.bodyIsComplete = true;
    // Mounted after the cache, cookie-session replaces our wire, but reads the header on first use.
    if (reader.kind === 'app') this.reads.set(reader.viaCookieSession ? 'req.session' : path, reader.place);
  }

  judge(): void {
    const { basis, core } = this.scope;
    if (this.refused || basis.factors.has(SESSION_FACTOR)) return;
    const path = this.firstLeak();
    if (path === undefined) return;
    this.refused = true;
    basis.refuse(LEAK);
    const { name } = this.guarded;
    const route = routeOf(this.request.req);
    const place = this.reads.get(path);
    const cause = `it reads ${path.replace(/\.toJSON$/, '')} outside a hole${place ? ` (at ${place})` : ''}`;
    // A guest's `req.user` and a user's `req.user.name` are one mistake, so the path is not in the subject.
    const message = `The ${name} on ${route} is not stored: ${cause}. ${adviceOn(path)}`;
    core?.events.warn(LEAK.reason, message, `${name} ${route}`);
  }

  close(): void {
    this.judge();
    this.watch.stop();
  }

  /** The first read that the key doesn't cover, followed as deep as it went. */
  private firstLeak(): string | undefined {
    const owners = [this.guarded.variations, ...this.scope.basis.factors.keys()];
    const keyed = owners.map((owner) => this.watch.keyReads.get(owner));
    const leaks = [...this.reads.keys(), ...this.watch.opaqueLocals()].filter(
      (path) => path.endsWith('.*') || !keyed.some((reads) => reads?.has(path)),
    );
    return leaks.reduce<string | undefined>(
      (found, path) => (found === undefined || path.startsWith(`${found}.`) ? path : found),
      undefined,
    );
  }
}

/** Keeps a page or fragment from being stored if it reads the visitor in a way that its key doesn't cover. */
export function guardScope(scope: Scope, guarded: Guarded): void {
  if (scope.request) scope.guard = new LeakGuard(scope, scope.request, guarded);
}
