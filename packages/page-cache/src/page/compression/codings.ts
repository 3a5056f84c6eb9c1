import { promisify } from 'node:util';
import { brotliDecompress, constants, unzip } from 'node:zlib';
import { Memo, type Refusal } from '@x/cache-core/internal';
import { linesOf, parseCacheControl } from '@x/cache-core/internal/web';
import type { Headers } from '../head.js';
import type { Coding } from '../page.js';

const TEXTUAL = /^(?:text\/|[^;]*[/+-](?:json|ndjson|xml|javascript|yaml|wasm)\s*(?:;|$))/i;
const DECODERS = new Map([
  ['br', promisify(brotliDecompress)],
  ...['gzip', 'x-gzip', 'deflate'].map((name) => [name, promisify(unzip)] as const),
]);
/** Best first, for a client that likes them equally. */
const SUPPORTED: readonly Coding[] = ['br', 'gzip'];
const NONE: readonly Coding[] = [];
/** These hold a checksum of the bytes as the handler encoded them. */
const DIGESTS = ['content-digest', 'repr-digest', 'digest', 'content-md5'];
const MAX_MEMOISED = 100;
const MAX_MEMOISED_LENGTH = 100;

/** Browsers send only a handful of different `Accept-Encoding` values, so each is parsed once. */
const remembered = new Memo<string, readonly Coding[]>(MAX_MEMOISED);

export function isCompressible(headers: Headers): boolean {
  return (
    TEXTUAL.test(String(headers.get('content-type'))) &&
    !DIGESTS.some((name) => headers.has(name)) &&
    !parseCacheControl(linesOf(headers.get('cache-control'))).has('no-transform')
  );
}

export const isDecodable = (coding: string): boolean => DECODERS.has(coding);

/** Decodes a body. It gives up beyond `most` decoded bytes, since a small input can expand without limit. */
export async function decode(
  coding: string,
  bytes: Buffer,
  most: number,
  isPartial = false,
): Promise<Buffer | Refusal> {
  const finishFlush = coding === 'br' ? constants.BROTLI_OPERATION_FLUSH : constants.Z_SYNC_FLUSH;
  try {
    return (
      (await DECODERS.get(coding)?.(bytes, { maxOutputLength: most, ...(isPartial && { finishFlush }) })) ??
      bytes
    );
  } catch (error) {
    return {
      reason: (error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE' ? 'too-large' : 'incomplete',
    };
  }
}

function parse(acceptEncoding: string): Coding[] {
  const weights = new Map<string, number>();
  for (const member of acceptEncoding.toLowerCase().split(',')) {
    const [name = '', ...parameters] = member.split(';').map((part) => part.trim());
    const weight = parameters.find((parameter) => parameter.startsWith('q='));
    weights.set(name, weight === undefined ? 1 : Number(weight.slice(2)) || 0);
  }
  const weightOf = (coding: Coding): number => weights.get(coding) ?? weights.get('*') ?? 0;
  return SUPPORTED.filter(
    (coding) => weightOf(coding) > 0 && weightOf(coding) >= (weights.get('identity') ?? 0),
  ).sort((one, other) => weightOf(other) - weightOf(one));
}

/**
 * The supported codings that the client likes at least as much as `identity`, best first (RFC 9110 §12.5.3).
 */
export function acceptedCodings(acceptEncoding: string | undefined): readonly Coding[] {
  if (!acceptEncoding) return NONE;
  if (acceptEncoding.length > MAX_MEMOISED_LENGTH) return parse(acceptEncoding);
  return remembered.get(acceptEncoding) ?? remembered.keep(acceptEncoding, parse(acceptEncoding));
}
