import { createHash } from 'node:crypto';
import { withoutCache } from '../../foundation/surplus.js';
import { currentScope } from '../../scope/scope.js';
import { canonical, digest } from '../../storage/canonical.js';
import { deserializeList, serializeDespite, serializeList } from '../../values/codec.js';

/** A hole as it is stored: the name of its function, and its arguments as text. */
export type Hole = readonly [name: string, args: string];

/** A piece of a stored fragment. */
export type Part = string | Hole;

/** The holes of a stored page. The field names are part of the stored format. */
export interface StoredHoles {
  readonly holes: readonly Hole[];
  /** For a page that was streamed: the index of the first hole that was filled after the headers had left. */
  readonly streamsFrom?: number | undefined;
  /** The indexes of the deferred holes that a script can reach. */
  readonly movable?: readonly number[] | undefined;
}

/** A body with holes. There is one more text than there are holes, and they alternate. */
export interface Shell extends StoredHoles {
  readonly texts: readonly Buffer[];
}

const survivesJson = (value: unknown): boolean =>
  typeof value === 'string' ||
  typeof value === 'boolean' ||
  value === null ||
  (Number.isFinite(value) && !Object.is(value, -0));

/** Throws unless the arguments could be a key. */
export function holeOf(name: string, args: readonly unknown[]): Hole {
  const what = `The list of arguments for the hole "${name}"`;
  canonical(args, what);
  if (args.every(survivesJson)) return [name, JSON.stringify(args)];
  try {
    return [name, serializeList(args).toString('base64')];
  } catch (error) {
    const events = currentScope()?.cache?.events ?? withoutCache;
    return [name, serializeDespite(error, args, what, events).toString('base64')];
  }
}

export function argumentsOf([, args]: Hole): unknown[] {
  if (args === '[]') return [];
  return args.startsWith('[')
    ? (JSON.parse(args) as unknown[])
    : deserializeList(Buffer.from(args, 'base64'));
}

export function holeNames(parts: readonly Part[]): Set<string> {
  return new Set(parts.flatMap((part) => (typeof part === 'string' ? [] : part[0])));
}

/** Identifies the static texts of a body, and where its holes are. */
export function shellDigest(texts: readonly Buffer[]): string {
  const hash = createHash('sha256');
  for (const text of texts) hash.update(`${text.length}:`).update(text);
  return hash.digest('base64url');
}

/** An ETag for a filled body that doesn't rehash its static text. Weak, so that it holds for any encoding. */
export function filledEtag(ofShell: string, values: readonly string[]): string {
  return `W/"${digest(ofShell + JSON.stringify(values)).slice(0, 27)}"`;
}

export function fillShell(texts: readonly Buffer[], values: readonly string[]): Buffer {
  const pieces = [texts[0] as Buffer];
  values.forEach((value, index) => pieces.push(Buffer.from(value), texts[index + 1] as Buffer));
  return Buffer.concat(pieces);
}
