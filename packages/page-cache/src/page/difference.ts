import { type HeaderValue, linesOf, type Shell } from '@x/cache-core/internal/web';

/** A response, as far as a hit must agree with a fresh one. */
export interface Comparable {
  readonly status: number;
  readonly headers: ReadonlyMap<string, HeaderValue>;
  readonly shell: Shell;
}

/** Short excerpts of two responses, around their first difference. */
export interface Difference {
  readonly stored: string;
  readonly fresh: string;
}

const BYTES_BEFORE = 60;
const BYTES_AFTER = 100;

export function firstDifference(stored: Comparable, fresh: Comparable): Difference | undefined {
  if (stored.status !== fresh.status)
    return { stored: `status ${stored.status}`, fresh: `status ${fresh.status}` };
  for (const name of new Set([...stored.headers.keys(), ...fresh.headers.keys()])) {
    const [was, is] = [stored, fresh].map(({ headers }) => linesOf(headers.get(name)).join(', '));
    if (was !== is) return excerpts(Buffer.from(`${name}: ${was}`), Buffer.from(`${name}: ${is}`));
  }
  const [was, is] = [bytesOf(stored.shell), bytesOf(fresh.shell)];
  return was.equals(is) ? undefined : excerpts(was, is);
}

/** The body with each hole's name and arguments in its place, since a hit replays those too. */
function bytesOf({ texts, holes }: Shell): Buffer {
  if (holes.length === 0) return texts[0] as Buffer;
  const labels = holes.map(([name, args]) => Buffer.from(`⟦${name}${args === '[]' ? '' : ` ${args}`}⟧`));
  return Buffer.concat(texts.flatMap((text, index) => [text, labels[index] ?? []].flat()));
}

function excerpts(stored: Buffer, fresh: Buffer): Difference {
  let at = 0;
  while (at < stored.length && stored[at] === fresh[at]) at++;
  const around = (bytes: Buffer): string => {
    const [from, to] = [characterAt(bytes, at - BYTES_BEFORE), characterAt(bytes, at + BYTES_AFTER)];
    return (from > 0 ? '…' : '') + bytes.toString('utf8', from, to) + (to < bytes.length ? '…' : '');
  };
  return { stored: around(stored), fresh: around(fresh) };
}

/** The start of the UTF-8 character that holds this byte. */
function characterAt(bytes: Buffer, offset: number): number {
  let start = Math.max(0, offset);
  while (start > Math.max(0, offset - 3) && ((bytes[start] ?? 0) & 0xc0) === 0x80) start--;
  return start;
}
