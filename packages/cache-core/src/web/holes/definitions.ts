import type { IncomingMessage, ServerResponse } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import {
  aBoolean,
  aFunction,
  checkOptions,
  isObject,
  required,
  rule,
  type Rules,
} from '../../foundation/check.js';
import { aTimeout, timeoutOf } from '../../foundation/duration.js';
import { isRaw, type Raw } from './escape.js';

type Fill = (...args: never[]) => unknown;

/** A hole with more to say than its function. */
export interface HoleOptions<Fn = Fill> {
  /** Gives the hole's value. */
  fill: Fn;
  /** How long `fill` may take: milliseconds, or text such as `'200ms'`. Default: no limit. */
  timeout?: number | string;
  /** Stands in for a hole that fails or is late. It is escaped unless it is `raw()`. Default: the request fails. */
  fallback?: string | number | Raw;
  /** Your word that all guests may be shown one result, so that a CDN can keep the page. Default: `false`. */
  sameForGuests?: boolean;
  /** Whether the page goes out without waiting for it, and it follows when it is ready. Default: `false`. */
  defer?: boolean;
}

/** `HoleOptions`, resolved. The time-out is in milliseconds. */
export interface HoleDefinition {
  readonly fill: Fill;
  readonly timeout: number;
  readonly fallback: HoleOptions['fallback'];
  readonly sameForGuests: boolean;
  readonly defer: boolean;
  /** Gives the nonce for the script that moves a deferred hole. */
  readonly nonce?: ((req: IncomingMessage, res: ServerResponse) => unknown) | undefined;
}

const HOLE_RULES = {
  fill: required(aFunction),
  timeout: aTimeout,
  sameForGuests: aBoolean,
  defer: aBoolean,
  fallback: rule(
    'text, or markup from raw()',
    (value) => typeof value === 'string' || typeof value === 'number' || isRaw(value),
  ),
} as const satisfies Rules;

export const someHoles = rule(
  "an object of functions, or of holes such as { fill, timeout: '200ms', fallback: '' }",
  (value) =>
    isObject(value) && Object.values(value).every((each) => aFunction.accepts(each) || isObject(each)),
);

function resolve(owner: string, given: Fill | HoleOptions): HoleDefinition {
  const options = typeof given === 'function' ? { fill: given } : given;
  checkOptions(owner, options, HOLE_RULES);
  const { fill, timeout = Infinity, fallback, defer = false, sameForGuests = false } = options;
  return { fill, timeout: timeoutOf(timeout), sameForGuests, fallback, defer };
}

/** Adds to a cache's holes: all of these, or none if one is wrong. */
export function registerHoles(
  owner: string,
  known: Map<string, HoleDefinition>,
  holes: Record<string, Fill | HoleOptions>,
  nonce?: HoleDefinition['nonce'],
): void {
  const entries = Object.entries(holes).map(
    ([name, given]) => [name, resolve(`${owner}, hole "${name}"`, given)] as const,
  );
  const taken = entries.find(
    ([name, hole]) => !isDeepStrictEqual({ ...(known.get(name) ?? hole), nonce }, { ...hole, nonce }),
  );
  if (taken) {
    throw new TypeError(
      `${owner}: this cache already has another function for the hole "${taken[0]}", or other options. Stored ` +
        'entries know a hole only by its name, so rename one of the two',
    );
  }
  for (const [name, hole] of entries) known.set(name, { ...hole, nonce: nonce ?? known.get(name)?.nonce });
}
