import { promisify } from 'node:util';
import { brotliCompress, constants, gunzip, gzip } from 'node:zlib';
import type { MaybePromise } from '@x/cache-core/internal';
import { bodyIn, type Coding, type Page, slices } from '../page.js';
import { deflateTexts, inflateTexts } from './stitch.js';

/** A visitor waits for it, and the higher qualities take many times as long for a few per cent. */
const BROTLI_QUALITY = 5;

const toGzip = promisify(gzip);
const fromGzip = promisify(gunzip);
const toBrotli = promisify(brotliCompress);

async function encode(page: Page, plain: Buffer): Promise<[Page['meta'], [Coding, Buffer][]]> {
  const { meta } = page;
  if (meta.layout) {
    const [parts, deflated] = await deflateTexts(slices(plain, meta.layout.lengths));
    return [{ ...meta, layout: { deflated, ...meta.layout } }, [['gzip', parts]]];
  }
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY,
    [constants.BROTLI_PARAM_SIZE_HINT]: plain.length,
  };
  return [
    meta,
    [
      ['gzip', await toGzip(plain)],
      ['br', await toBrotli(plain, { params })],
    ],
  ];
}

/**
 * Returns the page with its compressed bodies. Without `keepPlain`, the plain body is dropped if gzip can
 * restore it.
 */
export async function compress(page: Page, keepPlain: boolean): Promise<Page> {
  const plain = bodyIn(page, 'identity') as Buffer;
  const [meta, encoded] = await encode(page, plain);
  const kept = encoded.filter(([, body]) => body.length < plain.length);
  if (keepPlain || !kept.some(([coding]) => coding === 'gzip')) kept.push(['identity', plain]);
  const codings = kept.map(([coding]) => coding);
  return { meta: { compressed: true, ...meta, codings }, bodies: kept.map(([, body]) => body) };
}

/** The uncompressed body, or for a page with holes its static texts. */
export function plainBodyOf(page: Page): MaybePromise<Buffer> {
  const unpack = page.meta.layout ? inflateTexts : fromGzip;
  return bodyIn(page, 'identity') ?? unpack(bodyIn(page, 'gzip') as Buffer);
}
