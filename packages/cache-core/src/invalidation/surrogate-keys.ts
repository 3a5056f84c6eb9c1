import { hash } from 'node:crypto';
import type { Removal } from './backlog.js';
import { layoutIn, recordKeyOf } from './generations.js';
import { forEachStamp } from './row-tags.js';
import type { Stamps } from '../storage/records.js';

/*
 * A CDN knows a tag by a short digest of its key. Two tags with one digest only purge each other's pages.
 *
 * A table has two keys, as its record has a version and a generation (see `generations.ts`).
 * Every page that read the table has its plain key, which a write that names no rows purges. A page that read
 * it whole also has a key that every row write purges.
 *
 * A row write must also reach the pages whose row tags were made for another layout of the table, and no
 * process knows which layouts the CDN holds. So such a page has a key for each bit of its layout's digest, and
 * a write purges the keys of the opposite bits. Those match no page of its own layout, and all of any other.
 */

const LAYOUT_BITS = 16;

/** In lower case, since some CDNs ignore the case of keys. */
export const surrogateKey = (name: string): string => hash('sha256', name, 'hex').slice(0, 10);

const anyRowOf = (tableKey: string): string => `${tableKey} any row`;

function layoutBits(generation: string, flip: 0 | 1): string[] {
  const bits = parseInt(surrogateKey(layoutIn(generation) as string).slice(0, LAYOUT_BITS / 4), 16);
  return Array.from(
    { length: LAYOUT_BITS },
    (_, at) => `${recordKeyOf(generation)} bit ${at}=${((bits >> at) & 1) ^ flip}`,
  );
}

/** The keys of a page that has these stamps. */
export function keysOfPage(stamps: Stamps): string[] {
  const names: string[] = [];
  forEachStamp(stamps, (key, _, generation) => {
    if (key === generation) names.push(recordKeyOf(key), ...layoutBits(key, 0));
    else if (key.includes('#xc:own:table:')) names.push(key, anyRowOf(key));
    else names.push(key);
  });
  return names.map(surrogateKey);
}

/** The keys that reach all the pages which an invalidation makes invalid in the store. */
export function keysToPurge({ tags, rows = [] }: Removal): string[] {
  const ofRows = rows.flatMap(({ generation, tags: written }) => [
    anyRowOf(recordKeyOf(generation)),
    ...layoutBits(generation, 1),
    ...written,
  ]);
  return [...tags, ...ofRows].map(surrogateKey);
}
