import { unwatched } from '../../scope/request.js';
import { isPlain } from '../../storage/canonical.js';
import {
  CONTAINERS,
  COOKIE_HEADER,
  CREDENTIALS,
  isOfVisitor,
  keyOfStep,
  nameOfInput,
  SAME,
  SESSION_ID,
  WHOLE,
} from './paths.js';
import type { InputReader } from './reader.js';
import { isEmpty, isWatchable } from './values.js';

/** What a cache that never sees the app's request object must go by, to tell whom a guest's page is for. */
export interface ReducedInputs {
  readonly headers: string[];
  /** Whether the page is right only for a request with no credentials. */
  readonly readsVisitor: boolean;
  /** The name of an input that is neither of those, nor a part of the URL. */
  readonly other?: string;
}

/**
 * The names under which apps copy the user and the flash messages. Being empty is not enough by itself: an
 * empty `locals.country` may be filled for the next guest, from a header that no render sees.
 */
const VISITOR_NAME =
  /(?:user|member|account|customer|viewer|visitor|admin|auth|authenticated|(?:logged|signed)_?in|user_?(?:id|name)|session|flash(?:es)?|messages?|msgs?|errors?|success|info|notices?|warnings?|alerts?)(?:\.|$)/i;

/** Texts of functions that the store takes to be the same for every request. */
const CONSTANT_FUNCTIONS = ['helper', 'function'];

const isBlank = (value: unknown): boolean =>
  isEmpty(value) ||
  (typeof value === 'object' && isPlain(value as object) && Object.values(value as object).every(isEmpty));

const isUnder = (path: string, root: string): boolean => `${path}.`.startsWith(`${root}.`);

/** Sorts the inputs of a request that has no credentials. They are given as texts by their paths. */
export function reduceInputs(
  inputs: ReadonlyMap<string, string>,
  reader: InputReader,
  ignored: readonly string[],
): ReducedInputs {
  const headers: string[] = [];
  let readsVisitor = false;
  const paths = [...inputs.keys()];
  const isAbsentVisitor = (path: string, text: string): boolean => {
    if (!isOfVisitor(path) && !VISITOR_NAME.test(path)) return false;
    // The render may have replaced the value that it read.
    return reader.textAt(path) === text && (CONTAINERS.has(path) || isBlank(reader.valueAt(path)));
  };
  // Such an object counts only by its names, and its fields are judged in their turn.
  const leadsToOthers = (path: string): boolean =>
    !path.endsWith(WHOLE) &&
    paths.some((each) => each.startsWith(`${path}.`)) &&
    isWatchable(reader.valueAt(path));

  return unwatched(() => {
    for (const [path, text] of inputs) {
      if (path.includes(SAME) || isUnder(path, 'req.query') || ignored.some((root) => isUnder(path, root)))
        continue;
      if ([COOKIE_HEADER, CREDENTIALS, SESSION_ID].includes(path)) readsVisitor = true;
      else if (path.startsWith('header.')) headers.push(keyOfStep(path.slice('header.'.length)));
      else if (isAbsentVisitor(path, text)) readsVisitor = true;
      else if (!CONSTANT_FUNCTIONS.includes(text) && !leadsToOthers(path))
        return { headers, readsVisitor, other: nameOfInput(path) };
    }
    return { headers, readsVisitor };
  });
}
