import type { IncomingHttpHeaders } from 'node:http';
import { serialize } from 'node:v8';
import {
  type Address,
  asError,
  attempt,
  type BrowserPolicy,
  isPending,
  isRefusal,
  isSessionFactor,
  LIMITS,
  type MaybePromise,
  OUTDATED,
  type Refusal,
  SUPERSEDED,
  then,
} from '@x/cache-core/internal';
import { lifetimeUnder } from '../by-headers/judge.js';
import { sharedMeta } from '../by-headers/stored.js';
import { decode, isCompressible, isDecodable } from '../compression/codings.js';
import { storedHeaders } from '../page/headers.js';
import { pageOf, type SharedTerms } from '../page/page.js';
import type { Fetch } from '../request/lookup.js';
import type { Settings } from '../settings.js';
import { retireIfOutdated } from '../stale/retire.js';
import type { Visit } from '../visit.js';
import type { Body } from './body.js';
import { type Head, type Headers, tokensOf } from './head.js';
import { keyHasChanged } from './key-check.js';
import { holdsNonce } from './storability.js';

/** A whole response whose head allows it to be stored. */
export interface Recorded {
  readonly head: Head;
  /** The headers as they were sent. */
  readonly final: Headers;
  readonly nonces: readonly string[];
  readonly terms: SharedTerms | undefined;
  /** What `beforeCacheResponse` gave. */
  readonly data: MaybePromise<unknown>;
  readonly route: string;
  /** What an `httpCache` after the page cache chose. */
  readonly policy: BrowserPolicy | undefined;
  readonly body: Body;
  readonly requestHeaders: IncomingHttpHeaders;
}

export const CANCELLED: Refusal = { reason: 'cancelled' };

/** Reasons that lie in the route rather than in one request. */
const LASTING = new Set(['private', 'no-store', 'no-cache', 'vary', 'stream', 'too-large', 'nonce']);

const BROKEN = new Set(['aborted', 'incomplete']);

/** Makes the page vary by the request headers that `Vary` names, as they were at the lookup. */
export function applyVary(
  { headerFactor }: Settings,
  { address, scope }: Fetch,
  { head, final, requestHeaders }: Pick<Recorded, 'head' | 'final' | 'requestHeaders'>,
  byEncoding: boolean,
): Address {
  const named = [...tokensOf(head.headers.get('vary')), ...tokensOf(final.get('vary'))];
  const names = named
    .filter((name) => name !== 'accept-encoding')
    .concat(byEncoding ? 'accept-encoding' : []);
  for (const name of names) scope.basis.addFactor(`header:${name}`, headerFactor(requestHeaders, name));
  const readFactor: Address['readFactor'] = (id) =>
    id.startsWith('header:')
      ? headerFactor(requestHeaders, id.slice('header:'.length))
      : address.readFactor(id);
  return { ...address, readFactor };
}

const codingsOf = ({ headers }: Head): string[] =>
  tokensOf(headers.get('content-encoding')).filter((each) => each !== 'identity');

export const mayNegotiate = (settings: Settings, { headers }: Head): boolean =>
  settings.compress && isCompressible(headers);

/** With `compression()` after the cache, the body comes encoded for this one visitor. */
function plainBody(settings: Settings, { head, body, nonces }: Recorded): MaybePromise<Buffer | Refusal> {
  const [coding, ...more] = codingsOf(head);
  const isKnown = coding !== undefined && more.length === 0 && isDecodable(coding);
  return isKnown && (mayNegotiate(settings, head) || body.hasHoles || nonces.length > 0)
    ? decode(coding, body.bytes(), settings.maxBodySize)
    : body.bytes();
}

function savePage(
  settings: Settings,
  fetch: Fetch,
  recorded: Recorded,
  plain: Buffer,
  data: unknown,
): MaybePromise<Refusal | undefined> {
  const { head, body, nonces, route, policy, terms } = recorded;
  const { basis } = fetch.scope;
  const negotiates = mayNegotiate(settings, head);
  const decoded = plain !== body.bytes();
  const opaque = codingsOf(head).length > 0 && !decoded;

  const shell = body.shellOf(plain);
  if (isRefusal(shell)) return shell;
  if (shell.holes.length > LIMITS.holesPerResponse) return { reason: 'too-many-holes' };
  if (holdsNonce([...shell.texts, ...shell.holes.map(([, args]) => args)], nonces))
    return { reason: 'nonce' };
  for (const [name] of shell.holes) basis.holes.add(name);

  const handlerNegotiates =
    tokensOf(head.headers.get('vary')).includes('accept-encoding') &&
    !tokensOf(head.earlier.get('vary')).includes('accept-encoding');
  const address = applyVary(
    settings,
    fetch,
    recorded,
    opaque || (handlerNegotiates && !negotiates && !decoded),
  );
  const headers = storedHeaders(head, settings, { decoded, hasHoles: body.hasHoles });
  const page = pageOf(shell, {
    status: head.status,
    message: head.message,
    ...(terms ? sharedMeta(settings, head, headers, terms, body.length) : { headers }),
    negotiates: negotiates && !opaque,
    private: Boolean(settings.options.varyBySession) || [...basis.factors.keys()].some(isSessionFactor),
    data: data === undefined ? undefined : serialize(data).toString('base64'),
    route,
    policy,
  });
  const lifetime = terms ? lifetimeUnder(terms) : fetch.policy;
  const saving = settings.core.variants.save(address, fetch.found, fetch.scope, lifetime, page);
  return then(saving, (saved) => (isRefusal(saved) ? saved : undefined));
}

function save(visit: Visit, fetch: Fetch, recorded: Recorded): MaybePromise<Refusal | undefined> {
  const { settings } = visit;
  const saveWith = (data: unknown): MaybePromise<Refusal | undefined> => {
    if (data === false) return CANCELLED;
    return then(plainBody(settings, recorded), (plain) =>
      isRefusal(plain) ? plain : savePage(settings, fetch, recorded, plain, data),
    );
  };
  return then(keyHasChanged(visit, fetch), (changed) => {
    if (changed) return changed;
    const { data } = recorded;
    return isPending(data) ? settings.core.refresher.bounded(data).then(saveWith) : saveWith(data);
  });
}

/** Stores a response whose scope has closed, at once if the store allows. Answers why not, if not, and never fails. */
export function store(visit: Visit, fetch: Fetch, recorded: Recorded): MaybePromise<Refusal | undefined> {
  const failed = (thrown: unknown): Refusal => {
    const cause = asError(thrown);
    visit.settings.core.events.error(
      new Error(`Storing ${recorded.route} failed: ${cause.message}`, { cause }),
    );
    return { reason: 'error' };
  };
  return attempt(() => save(visit, fetch, recorded), failed);
}

/** Reports how a miss ended, and lets those go on who waited for it. */
export function conclude(visit: Visit, fetch: Fetch, route: string, refusal: Refusal | undefined): void {
  const { core, unstorable } = visit.settings;
  const { lease, found, address } = fetch;
  visit.errand?.settle(
    refusal && BROKEN.has(refusal.reason) ? new Error('the response was broken off') : undefined,
  );
  if (!refusal) {
    unstorable.delete(address.key);
    core.events.count('set', visit.event(route));
    // It replaces an entry that was ended before its time.
    if (found.state === 'absent' && found.slot?.kind === 'entry' && Date.now() < found.slot.freshUntil)
      visit.noteNoHit(OUTDATED.reason);
    return lease.end({ kind: 'stored' });
  }
  retireIfOutdated(visit, found, refusal);
  if (refusal.warning) core.events.warn(refusal.reason, refusal.warning);
  if (LASTING.has(refusal.reason)) unstorable.add(address.key);
  visit.skipped('refuse', refusal.reason, route);
  const mayWorkNextTime = refusal === OUTDATED || refusal.reason === 'aborted';
  lease.end({ kind: refusal === SUPERSEDED ? 'stored' : mayWorkNextTime ? 'retry' : 'pass' });
}
