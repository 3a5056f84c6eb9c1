import { type IncomingMessage, METHODS, type ServerResponse } from 'node:http';
import type { Cache, EntryOptions } from '@x/cache-core';
import {
  aBoolean,
  aCache,
  aFunction,
  either,
  ENTRY_RULES,
  listOf,
  names,
  required,
  rule,
  type Rules,
} from '@x/cache-core/internal';
import {
  FILTER_RULES,
  type FilterOptions,
  type HoleOptions,
  REQUEST_ENTRY_RULES,
  type RequestEntryOptions,
  someHoles,
  someInputs,
  VARY_RULES,
  type VaryOptions,
} from '@x/cache-core/internal/web';

/** The options of one fragment or partial. */
export interface FragmentOptions<Req = IncomingMessage>
  extends
    RequestEntryOptions<Req>,
    Pick<EntryOptions, 'softTimeout' | 'hardTimeout' | 'errorDuration'>,
    VaryOptions<Req> {
  /** Whether a fragment that reads the visitor outside a hole is kept from being stored. Default: `true`. */
  leakGuard?: boolean;
  /** Reads that don't go into the key, such as `['req.startedAt', 'locals.year', 'header.user-agent']`. Default: none. */
  ignoreInputs?: readonly string[];
}

/** Fills a hole, on every request. Its result is escaped unless it is wrapped in `raw()`. */
export type HoleFunction<
  Req = IncomingMessage,
  Res = ServerResponse,
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- a template's arguments have no types
  Args extends readonly unknown[] = any[],
> = (req: Req, res: Res, ...args: Args) => unknown;

/**
 * The app's holes, each with the list of its arguments. Once one is declared, no other name compiles.
 *
 * @example
 * declare module '@x/fragment' {
 *   interface Holes { who: []; vote: [postId: number] }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- the app fills it
export interface Holes {}

export type HoleCall = [keyof Holes] extends [never]
  ? [name: string, ...args: unknown[]]
  : { [Name in keyof Holes]: [name: Name, ...args: Holes[Name]] }[keyof Holes];

type Hole<Fill> = Fill | HoleOptions<Fill>;

type HolesByName<Req, Res> = [keyof Holes] extends [never]
  ? Record<string, Hole<HoleFunction<Req, Res>>>
  : { [Name in keyof Holes]?: Hole<HoleFunction<Req, Res, Holes[Name]>> };

/**
 * The options of a fragment apply here to all fragments. A fragment's own tags, dependencies, ignored inputs and
 * variations of any kind add to these; both must be enabled; its other options replace these.
 */
export interface FragmentCacheOptions<Req = IncomingMessage, Res = ServerResponse>
  extends FragmentOptions<Req>, FilterOptions {
  /** Where fragments are kept. */
  cache: Cache;
  /** The holes, by name: each a function, or an object with one. Default: none. */
  dynamic?: HolesByName<Req, Res>;
  /** Names in `res.locals` that become holes, such as `['_csrf', 'cspNonce']`. Default: none. */
  dynamicLocals?: readonly string[];
  /** Gives the nonce of the response's Content Security Policy, for the script of a deferred hole. Default: none. */
  nonce?: (req: Req, res: Res) => string | undefined;
  /** The request methods on which fragments are cached. Default: `['GET', 'HEAD']`. */
  methods?: readonly string[];
}

const aMethod = rule(
  'a method',
  (value) => typeof value === 'string' && METHODS.includes(value.toUpperCase()),
);

export const FRAGMENT_RULES = {
  ...ENTRY_RULES,
  ...REQUEST_ENTRY_RULES,
  ...VARY_RULES,
  // Only a loose check here. Building the key does the full one, and can tell a wrong type (an error) from a
  // value that a visitor has made too long (a bypass).
  variations: either(
    rule('plain data', (value) => typeof value !== 'symbol'),
    aFunction,
  ),
  leakGuard: aBoolean,
  ignoreInputs: someInputs,
} as const satisfies Rules;

export const MIDDLEWARE_RULES = {
  cache: required(aCache),
  dynamic: someHoles,
  dynamicLocals: names,
  nonce: aFunction,
  methods: listOf("a list of request methods, such as ['GET', 'HEAD']", aMethod),
  ...FRAGMENT_RULES,
  variations: VARY_RULES.variations,
  ...FILTER_RULES,
} as const satisfies Rules;

const NONE_GIVEN = Object.fromEntries(Object.keys(FRAGMENT_RULES).map((name) => [name, undefined]));

/** A copy with every option present. Each row of a list reads these, and V8 is faster with one object shape. */
export function withAllKeys(options: FragmentOptions): FragmentOptions {
  return Object.assign({ ...NONE_GIVEN }, options);
}
