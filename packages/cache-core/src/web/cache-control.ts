/**
 * Directives by lower-case name. The value is the argument without its quotes, `true` where there is
 * none, or `''` where the directive is malformed.
 */
export type Directives = ReadonlyMap<string, string | true>;

const NONE: Directives = new Map();
const TOKEN = /[\w!#$%&'*+.^`|~-]*/y;
const BLANKS = /[ \t]*/y;

function endOf(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(text) ? pattern.lastIndex : start;
}

/** A quote that is never closed quotes nothing, so it can't hide a later `private`. */
function argumentAt(text: string, start: number): [argument: string, end: number] {
  if (text[start] !== '"') {
    const end = endOf(TOKEN, text, start);
    return [text.slice(start, end), end];
  }
  for (let at = start + 1; at < text.length; at += text[at] === '\\' ? 2 : 1) {
    if (text[at] === '"') return [text.slice(start + 1, at).replace(/\\(.)/gs, '$1'), at + 1];
  }
  return ['', start];
}

/** The first occurrence counts (RFC 9111, 4.2.1), except that restrictions on fields add up. */
function add(directives: Map<string, string | true>, name: string, argument: string | true): void {
  const known = directives.get(name);
  if (known === undefined) directives.set(name, argument);
  else if (name === 'private' || name === 'no-cache') {
    const bothListFields = known !== true && argument !== true && known !== '' && argument !== '';
    directives.set(name, bothListFields ? `${known}, ${argument}` : true);
  }
}

function readLine(text: string, directives: Map<string, string | true>): void {
  let beginsMember = true;
  for (let at = 0; at < text.length;) {
    const nameEnd = endOf(TOKEN, text, at);
    if (nameEnd === at) {
      const char = text[at++];
      if (char !== ' ' && char !== '\t') beginsMember = char === ',';
      continue;
    }
    const [argument, end] = text[nameEnd] === '=' ? argumentAt(text, nameEnd + 1) : [true as const, nameEnd];
    const next = endOf(BLANKS, text, end);
    // In "max-age=60; private" both words are noted as malformed: such a word can forbid, but not allow.
    const isWellFormed = beginsMember && (next === text.length || text[next] === ',');
    add(directives, text.slice(at, nameEnd).toLowerCase(), isWellFormed ? argument : '');
    beginsMember = false;
    at = next;
  }
}

/** Reads a `Cache-Control` field (RFC 9111, 5.2), given as one line or several. It never throws. */
export function parseCacheControl(field: string | number | readonly string[] | undefined): Directives {
  if (field === undefined) return NONE;
  const directives = new Map<string, string | true>();
  for (const line of typeof field === 'object' ? field : [field]) readLine(String(line), directives);
  return directives;
}
