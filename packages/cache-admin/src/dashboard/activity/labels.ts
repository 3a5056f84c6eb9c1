const LONGEST = 160;

const LONG_RUN = /[\w-]{16,}/g;
const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/i;
/** The words, abbreviations and numbers of a name such as `iPhone15ProMax256GB`. */
const PIECE = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g;
/** Has a vowel, can be pronounced, and is not just hexadecimal digits. */
const WORD = /^(?=.*[aeiouy])(?=.*[g-z])(?!.*(?:[^aeiouy]{5}|q[^u]|[jvxz][^aeiouyt]))[a-z]{3,}$/i;
/** Fewer random characters than this are no secret worth the name. */
const SHORTEST_TOKEN = 12;

/** Whether the part between two hyphens reads as a word, as a code such as `256GB`, or as words run together. */
function isReadable(part: string): boolean {
  const pieces = part.match(PIECE) ?? [];
  const isCode = pieces.length <= 3 && /^(?:[A-Z\d]{1,8}|[A-Z]?[a-z\d]{1,7})$/.test(part);
  if (isCode || /^[A-Z]?[a-z]*$|^\d{1,15}$/.test(part)) return true;
  const words = pieces.filter((piece) => WORD.test(piece) && (pieces.length <= 2 || /[a-z]/.test(piece)));
  const letters = words.join('');
  const vowels = letters.match(/[aeiouy]/gi)?.length ?? 0;
  return (
    letters.length >= 0.55 * part.length &&
    vowels >= 0.3 * letters.length &&
    part.length >= 2.7 * pieces.length
  );
}

function looksRandom(run: string): boolean {
  const unreadable = run.split(/[_-]/).filter((part) => !isReadable(part));
  return UUID.test(run) || unreadable.join('').length >= Math.min(SHORTEST_TOKEN, run.length / 2);
}

/** Short enough to keep and to show, and without what looks like the token of a password-reset link. */
export function labelOf(text: string): string {
  const label = text.slice(0, 2 * LONGEST).replace(LONG_RUN, (run) => (looksRandom(run) ? '…' : run));
  const isLong = label.length > LONGEST || text.length > 2 * LONGEST;
  // A copy, since a slice would keep the whole of a long URL alive.
  return Buffer.from(isLong ? `${label.slice(0, LONGEST)}…` : label).toString();
}

/** The same for a tag. One that stands for a value holds its key, which may be a session's id. */
export const labelOfTag = (tag: string): string => (tag.startsWith('value:') ? 'value:…' : labelOf(tag));

/** The same for a URL, whose query may hold anything. */
export const labelOfUrl = (url: string): string => labelOf(url.replace(/\?.*/s, '?…'));

/** A path as people would type it. What can't be decoded, or would be invisible, stays encoded. */
export function readablePath(path: string): string {
  try {
    return decodeURI(path).replace(/\p{C}/gu, encodeURIComponent);
  } catch {
    return path;
  }
}
