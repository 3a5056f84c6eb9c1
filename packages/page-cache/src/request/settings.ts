import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import {
  bytesOf,
  checkOptions,
  type Core,
  coreOf,
  fingerprint,
  type MaybePromise,
  Memo,
  NEVER,
  partsOf,
  type Policy,
  RecentHits,
  RecentKeys,
  spanOf,
  tagList,
} from '@x/cache-core/internal';
import {
  checkFactors,
  credentialRules,
  type CredentialRules,
  headerFactor,
  inputRules,
  type InputRules,
  isRead,
  nameMatcher,
  pathFilter,
  policyFor,
  type VaryOptions,
} from '@x/cache-core/internal/web';
import type { UrlOptions } from '../page/directory.js';
import type { Terms } from '../rfc/terms.js';
import { normaliseField } from '../rfc/vary.js';
import { type CdnSettings, cdnSettingsOf } from './cdn-options.js';
import { Diagnosis } from './diagnosis.js';
import { PAGE_RULES, type PageCacheOptions } from './options.js';

/** The options of one middleware, checked and worked out once, and what it remembers between requests. */
export interface Settings {
  readonly core: Core;
  readonly options: PageCacheOptions;
  /** Part of every key, so that middlewares with incompatible options never share entries. */
  readonly signature: string;
  /** Whether `duration` is `'headers'`. */
  readonly byHeaders: boolean;
  /** The configured stale windows, used as the terms of a page stored under a fixed `duration`. */
  readonly fixedTerms: Terms;
  /** The value of a request header that `Vary` names. */
  readonly headerFactor: typeof headerFactor;
  /** Unset when it applies to every path. */
  readonly appliesTo: ((req: IncomingMessage) => boolean) | undefined;
  readonly methods: ReadonlySet<string>;
  readonly statuses: ReadonlySet<number>;
  readonly credentials: CredentialRules;
  /** Whether a request with credentials may use the cache. */
  readonly allowsCredentials: boolean;
  /** Which reads are inputs. Unset with `duration: 'headers'`, where the response's own `Vary` decides. */
  readonly inputs: InputRules | undefined;
  /** The options that add to the key. The path and the query are in it already. */
  readonly vary: VaryOptions | undefined;
  /** Unset when the whole query goes into the key. */
  readonly keepsParam: ((name: string, root: string) => boolean) | undefined;
  readonly keepsHeader: (name: string) => boolean;
  readonly keepsCookie: (name: string) => boolean;
  readonly compress: boolean;
  readonly maxBodySize: number;
  readonly policyFor: (req: IncomingMessage) => MaybePromise<Policy>;
  /** The tags and dependencies that are the same for all requests. */
  readonly declared: Pick<Policy, 'tags' | 'dependency'>;
  /** Keys whose responses were refused for a reason that is likely to hold next time. */
  readonly unstorable: RecentKeys;
  /** The keys of recent requests, by their target. */
  readonly recentKeys: Memo<string, Readonly<Record<'host' | 'protocol' | 'key', string>>>;
  /** Those that have passed this middleware's own checks. */
  readonly recentHits: RecentHits;
  readonly diagnosis: Diagnosis;
  /** The options that leave parts of the URL out of the key, as JSON. */
  readonly urlOptions: string;
  /** Holds `urlOptions` while they have lately been listed in the store. */
  readonly announced: RecentKeys;
  readonly cdn: CdnSettings | undefined;
}

const OWNER = 'pageCache()';
const DEFAULT_LIFETIME = 60_000;
const UNSTORABLE_FOR = 60_000;
const ANNOUNCED_FOR = 60_000;
const MOST_RECENT_KEYS = 500;

export function settingsOf(given: PageCacheOptions): Settings {
  checkOptions(OWNER, given, PAGE_RULES);
  const options = { ...given };
  const { cacheHeaders = true, dependency, variations, varyBySession, varyBy } = options;
  const { varyByRoute, varyByParam, ignoreParams } = options;
  const core = coreOf(options.cache);
  checkFactors(OWNER, core, options);
  const byHeaders = options.duration === 'headers';
  const entryOptions = byHeaders ? { ...options, duration: undefined } : options;
  const cdn = options.cdn && cdnSettingsOf(core, options.cdn);
  const credentials = credentialRules(options);
  const keepsParam = paramFilter(options);
  const isPerRequest = [options.duration, options.tags, dependency].some(
    (each) => typeof each === 'function',
  );
  const fixedPolicy = isPerRequest
    ? undefined
    : policyFor(OWNER, entryOptions, DEFAULT_LIFETIME, undefined as never);
  return {
    core,
    options,
    signature: signatureOf(options),
    byHeaders,
    fixedTerms: fixedTermsOf(options),
    headerFactor: byHeaders ? normalisedFactor : headerFactor,
    appliesTo: options.only === undefined && options.except === undefined ? undefined : pathFilter(options),
    methods: methodsOf(options),
    statuses: new Set(options.statuses ?? [200]),
    credentials,
    inputs: inputRulesOf(options, { credentials, keepsParam }),
    allowsCredentials: Boolean(options.shared || varyBySession),
    vary:
      variations !== undefined || varyBySession || varyBy ? { variations, varyBySession, varyBy } : undefined,
    keepsParam,
    keepsHeader: chosen(
      typeof cacheHeaders === 'boolean' ? cacheHeaders : cacheHeaders.map((name) => name.toLowerCase()),
    ),
    keepsCookie: chosen(options.cacheCookies ?? false),
    compress: options.compress ?? true,
    maxBodySize: bytesOf(options.maxBodySize ?? '5mb'),
    policyFor: (req) => fixedPolicy ?? policyFor(OWNER, entryOptions, DEFAULT_LIFETIME, req, core.events),
    declared: {
      tags: typeof options.tags === 'function' ? [] : tagList(options.tags),
      dependency: partsOf(typeof dependency === 'function' ? undefined : dependency),
    },
    unstorable: new RecentKeys(UNSTORABLE_FOR),
    recentKeys: new Memo(MOST_RECENT_KEYS),
    recentHits: new RecentHits(core),
    diagnosis: new Diagnosis(core.events),
    urlOptions: JSON.stringify({ varyByRoute: varyByRoute && undefined, varyByParam, ignoreParams }),
    announced: new RecentKeys(ANNOUNCED_FOR),
    // Shadow mode offers no page, and must not make responses private either.
    cdn: options.shadow ? undefined : cdn,
  };
}

function signatureOf(options: PageCacheOptions): string {
  const { shared, varyByRoute, varyByParam, ignoreParams, cacheCookies, duration, ignoreInputs } = options;
  const modes = [shared ?? false, varyByRoute !== false, duration === 'headers'];
  // Left out where it is not given, so that the keys of release 0.1 stay as they were.
  const ignored = ignoreInputs?.length ? [ignoreInputs] : [];
  return fingerprint([modes, varyByParam, ignoreParams, cacheCookies || false, ...ignored], OWNER).slice(
    0,
    8,
  );
}

function inputRulesOf(
  { shared, leakGuard = true, varyBySession, duration, ignoreInputs, varyByRoute }: PageCacheOptions,
  more: Pick<Settings, 'credentials' | 'keepsParam'>,
): InputRules | undefined {
  const strict = shared === 'auto';
  if (strict && (!leakGuard || duration === 'headers')) {
    throw new TypeError(
      `${OWNER}: shared: 'auto' lets requests with credentials in because it tracks what a page reads of the ` +
        `visitor, so it can't be used with ${leakGuard ? "duration: 'headers'" : 'leakGuard: false'}`,
    );
  }
  if (duration === 'headers') return undefined;
  const guarded = shared === true && !varyBySession ? 'refused' : 'keyed';
  return inputRules({
    level: 'page',
    visitor: leakGuard ? guarded : 'ignored',
    strict,
    hasPath: varyByRoute !== false,
    admitsCredentials: Boolean(shared || varyBySession),
    ignoreInputs,
    ...more,
  });
}

function fixedTermsOf({ staleWhileRevalidate, staleIfError }: PageCacheOptions): Terms {
  return {
    // They may be stored with a page, where Infinity would not survive.
    staleWhileRevalidate: Math.min(spanOf(staleWhileRevalidate), NEVER),
    staleIfError: Math.min(spanOf(staleIfError), NEVER),
    bornAt: 0,
    lifetime: Infinity,
    mayBeStale: false,
    isPublic: false,
  };
}

function methodsOf({ methods = ['GET', 'HEAD'], variations }: PageCacheOptions): Set<string> {
  const upper = methods.map((method) => method.toUpperCase());
  const withBody = upper.find((method) => !isRead(method));
  if (withBody && variations === undefined) {
    throw new TypeError(
      `${OWNER}: the "methods" option takes ${withBody} only together with "variations", ` +
        'which must tell its bodies apart: variations: (req) => req.body',
    );
  }
  return new Set(upper);
}

export function paramFilter({ varyByParam, ignoreParams }: UrlOptions): Settings['keepsParam'] {
  if (!varyByParam && !ignoreParams?.length) return undefined;
  const listed = varyByParam && new Set(varyByParam);
  const ignored = nameMatcher(ignoreParams ?? []);
  return (name, root) =>
    (!listed || listed.has(name) || listed.has(root)) && !ignored(name) && !ignored(root);
}

function chosen(choice: boolean | readonly string[]): (name: string) => boolean {
  return typeof choice === 'boolean' ? () => choice : nameMatcher(choice);
}

/** The value of a `Vary` factor, which is the same for all spellings of one meaning. */
export function normalisedFactor(headers: IncomingHttpHeaders, name: string): string {
  if (!Object.hasOwn(headers, name)) return headerFactor(headers, name);
  return headerFactor({ [name]: normaliseField(name, String(headers[name])) }, name);
}
