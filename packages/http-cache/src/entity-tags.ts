import { isWeak, listedTags } from '@x/cache-core/internal/web';

// A resource version has one base ETag, and its variants add suffixes: "…", "…-gzip", "…-own".

const OWN_POLICY = '-own';

const stemOf = (tag: string): string => tag.slice(isWeak(tag) ? 2 : 0, -1);

const withSuffix = (tag: string, suffix: string): string => `${tag.slice(0, -1)}${suffix}"`;

/** A strong ETag promises equal bytes, so each encoding needs its own. */
export function forEncoding(tag: string, encoding: string): string {
  return isWeak(tag) || encoding === 'identity' ? tag : withSuffix(tag, `-${encoding.replace(/\W/g, '')}`);
}

/**
 * Marks a response whose handler chose its own `Cache-Control`. The handler doesn't run for a 304, and
 * our policy on that would replace the handler's in the client's cache.
 */
export const withOwnPolicy = (tag: string): string => withSuffix(tag, OWN_POLICY);

export const hasOwnPolicy = (tag: string, base: string): boolean =>
  stemOf(tag).startsWith(stemOf(base) + OWN_POLICY);

/** The members of an `If-Match` or `If-None-Match` list that are `base`, or a variant of it. */
export function listedVariants(list: string | undefined, base: string | undefined): string[] {
  if (!list || !base) return [];
  return listedTags(list).filter(
    (tag) => tag.endsWith('"') && `${stemOf(tag)}-`.startsWith(`${stemOf(base)}-`),
  );
}
