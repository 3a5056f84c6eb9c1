const LONGEST = 160;
/** Sixteen or more letters and digits in a row are an id or a token, unless they read as one word. */
const LONG_RUN = /[\w-]{16,}/g;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const WORDS = /^[a-z\d_-]*$/;
const WORD_WITH_DIGITS = /(?=[a-z\d]{16})[a-z]*\d/;

const looksRandom = (run: string): boolean =>
  WORDS.test(run) ? UUID.test(run) || WORD_WITH_DIGITS.test(run) : /\d|[A-Z].*[A-Z].*[A-Z].*[A-Z]/.test(run);

/** Short enough to keep and to show, and without what looks like the token of a password-reset link. */
export function labelOf(text: string): string {
  const label = text.slice(0, 2 * LONGEST).replace(LONG_RUN, (run) => (looksRandom(run) ? '…' : run));
  return label.length > LONGEST || text.length > 2 * LONGEST ? `${label.slice(0, LONGEST)}…` : label;
}

/** A path as people would type it. What can't be decoded, or would be invisible, stays encoded. */
export function readablePath(path: string): string {
  try {
    return decodeURI(path).replace(/\p{C}/gu, encodeURIComponent);
  } catch {
    return path;
  }
}
