import { either, isObject, oneOf, rule } from '@x/cache-core/internal';
import { type BrowserPolicy, parseCacheControl, privatePolicy } from '@x/cache-core/internal/web';

/** Directives by name, in camel case or as in the header: `{ public: true, maxAge: 60 }`. */
export type CacheControlDirectives = Readonly<
  Record<string, boolean | number | string | readonly string[] | undefined>
>;

/** The policy for a request with credentials, or a response that sets a cookie. */
export type SessionCacheLimiter = 'private' | 'private_no_expire' | 'nocache' | 'public';

const FLAGS = [
  ...['public', 'private', 'no-cache', 'no-store', 'no-transform', 'immutable'],
  ...['must-revalidate', 'proxy-revalidate', 'must-understand'],
];
const IN_SECONDS = ['max-age', 's-maxage', 'stale-while-revalidate', 'stale-if-error'];
const WITH_FIELDS = ['private', 'no-cache'];
const AGAINST_STORING = ['private', 'no-store', 'no-cache'];
const FIELD_NAME = /^[\w-]+$/;
const NEVER_KEPT = 'no-store, no-cache, must-revalidate';

function nameOf(key: string): string {
  return key.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`).replace('s-max-age', 's-maxage');
}

/** One directive as text: empty if it is switched off, and nothing if it is wrong. */
function directiveOf([key, value]: [string, unknown]): string | undefined {
  const name = nameOf(key);
  if (!FLAGS.includes(name) && !IN_SECONDS.includes(name)) return undefined;
  if (value === undefined || value === false) return '';
  if (IN_SECONDS.includes(name)) return /^\d+$/.test(String(value)) ? `${name}=${String(value)}` : undefined;
  if (value === true) return name;
  const fields: unknown[] = [value].flat();
  const areFields = fields.every((field) => typeof field === 'string' && FIELD_NAME.test(field));
  return areFields && WITH_FIELDS.includes(name) ? `${name}="${fields.join(', ')}"` : undefined;
}

export const aCacheControl = either(
  rule(
    "the header's text, such as 'public, max-age=60'",
    (value) =>
      typeof value === 'string' &&
      /^[\x20-\x7e]+$/.test(value) &&
      parseCacheControl(value).size > 0 &&
      ![...parseCacheControl(value).values()].includes(''),
  ),
  rule(
    `an object with whole seconds for ${IN_SECONDS.join(', ')} and true or false for ${FLAGS.join(', ')}`,
    (value) => isObject(value) && Object.entries(value).every((entry) => directiveOf(entry) !== undefined),
  ),
  oneOf(null),
);

function textOf(header: string | CacheControlDirectives | null): string | null {
  if (header === null || typeof header === 'string') return header;
  return Object.entries(header).map(directiveOf).filter(Boolean).join(', ') || null;
}

export function browserPolicyFrom(
  chosen: string | CacheControlDirectives | null | undefined,
  byDefault: string,
  limiter: SessionCacheLimiter,
): BrowserPolicy {
  const anonymous = chosen === undefined ? byDefault : textOf(chosen);
  const restricted = limiter === 'nocache' ? NEVER_KEPT : privatePolicy(anonymous ?? undefined);
  const directives = parseCacheControl(anonymous ?? undefined);
  return {
    anonymous,
    personal: limiter === 'public' ? anonymous : restricted,
    forbidsStoring: chosen !== undefined && AGAINST_STORING.some((name) => directives.has(name)),
  };
}
