import { LRUCache } from 'lru-cache';
import { processWide } from '../foundation/process-wide.js';
import type { Stamps } from './records.js';

// The names by which events and `inspect` tell of tags. An entry holds only the keys of their records.

/** Every entry depends on these two, so a list of its tags leaves them out. */
export const FLUSH_TAG = 'x-cache:flush';
export const PURGE_TAG = 'x-cache:purge';

const TAG_KEY = /#xc:(?:tag|own:([^:]+)|(readers):value):([sdh]):(.*)$/;
const lastSegment = (name: string): string => name.slice(name.lastIndexOf('/') + 1);

/** By the kind of an internal tag. */
const NAMES: Record<string, (name: string) => string> = {
  readers: (key) => `value:${key}`,
  state: (name) => `state:${name}`,
  table: (name) => `table:${lastSegment(name)}`,
  param: (name) => `param:${lastSegment(name)}`,
};
const FIXED_NAMES = new Map([
  ...['url', 'path', 'below', 'site'].map((kind) => [kind, PURGE_TAG] as const),
  ...['database', 'writes', 'schema', 'cascades'].map((kind) => [kind, 'table:*'] as const),
  ...['params', 'param-list'].map((kind) => [kind, 'param:*'] as const),
]);

const spellings = processWide(
  'tag-spellings',
  () => new LRUCache<string, string>({ maxSize: 200_000, sizeCalculation: (name) => name.length + 50 }),
);

/** A key holds only the digest of a name with a space in it, say. This lets the process name it all the same. */
export function rememberSpelling(kind: string | undefined, digest: string, name: string): void {
  if (kind === undefined || Object.hasOwn(NAMES, kind)) spellings.set(digest, name);
}

/** The name of one of an entry's tags. A row's or a column's tag goes by its table's, as in `invalidate` events. */
export function tagName({ keys }: Stamps, index: number): string {
  const isPartOfTable = (key: string): boolean => /#xc:own:(?:row|column):/.test(key);
  // In stamps, a table's row tags follow its own.
  while (index > 0 && isPartOfTable(keys[index] as string)) index--;
  const match = TAG_KEY.exec(keys[index] as string);
  if (!match) return FLUSH_TAG;
  const [, own, readers, form, text = ''] = match;
  const kind = own ?? readers;
  const name = form === 'h' ? (spellings.get(text) ?? text) : text;
  return kind === undefined ? name : (FIXED_NAMES.get(kind) ?? NAMES[kind]?.(name) ?? `${kind}:${name}`);
}

/** Whether the tag stands for a global state, which users know as a dependency. */
export const isStateTag = ({ keys }: Stamps, index: number): boolean =>
  (keys[index] as string).includes('#xc:own:state:');
