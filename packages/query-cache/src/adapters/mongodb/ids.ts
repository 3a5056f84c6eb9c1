import { createHash } from 'node:crypto';
import { isObject, LIMITS } from '@x/cache-core/internal';

/** The `_id`s of some documents, as they appear in tags. `undefined` if any of them is unknown. */
export type Ids = ReadonlySet<string> | undefined;

interface BsonValue {
  readonly _bsontype?: string;
  toString(encoding?: string): string;
}

// An id may be a secret, such as a session's token, and tags are visible in the store.
const digestOf = (text: string): string =>
  `#${createHash('sha256').update(text).digest('base64url').slice(0, 16)}`;

/** The one spelling of all values that MongoDB takes as equal. Unequal ones may share it, which costs a miss. */
function canonical(id: unknown, hasCollation: boolean): string | undefined {
  // A collation may take many texts as equal.
  if (typeof id === 'string') return hasCollation ? undefined : digestOf(id);
  if (typeof id === 'number' || typeof id === 'bigint') return String(Number(id));
  if (Buffer.isBuffer(id)) return digestOf(id.toString('hex'));
  const value = Object(id) as BsonValue;
  switch (value._bsontype) {
    case 'ObjectId':
    case 'ObjectID':
      return digestOf(value.toString());
    case 'Binary':
      return digestOf(value.toString('hex').replaceAll('-', ''));
    case 'Int32':
    case 'Double':
      return String(Number(value));
    case 'Long':
    case 'Decimal128':
      return String(Number(value.toString()));
    default:
      return undefined;
  }
}

function idsOf(values: readonly unknown[], hasCollation = false): Ids {
  const ids = new Set<string>();
  for (const value of values) {
    const id = canonical(value, hasCollation);
    if (id === undefined || ids.add(id).size > LIMITS.rowTagsPerTable) return undefined;
  }
  return ids;
}

/** The driver sends what `toBSON` gives, and only a document's own fields. */
const fieldOf = (document: unknown, name: string): unknown =>
  isObject(document) && !('toBSON' in document) && Object.hasOwn(document, name) ? document[name] : undefined;

/** Call it after the insert, by when the driver has given the documents their ids. */
export const idsOfDocuments = (documents: readonly unknown[]): Ids =>
  idsOf(documents.map((document) => fieldOf(document, '_id')));

export interface FilterOptions {
  readonly collation?: unknown;
  readonly upsert?: unknown;
}

/** The only ids that a filter can match, if it pins `_id` by equality or `$in`, also under `$and`. */
export function pinnedIds(filter: unknown, options: FilterOptions = {}): Ids {
  const hasCollation = Boolean(options.collation);
  const id = fieldOf(filter, '_id');
  const list = fieldOf(id, '$in');
  // An upsert takes its new document's id only from an equality.
  const pinned = idsOf(
    Array.isArray(list) && !options.upsert ? list : [fieldOf(id, '$eq') ?? id],
    hasCollation,
  );
  const terms = fieldOf(filter, '$and');
  if (pinned || !Array.isArray(terms)) return pinned;
  return terms.map((term) => pinnedIds(term, options)).find(Boolean);
}

export function mergeIds(one: Ids, other: Ids): Ids {
  const merged = one && other && new Set([...one, ...other]);
  return merged && merged.size <= LIMITS.rowTagsPerTable ? merged : undefined;
}
