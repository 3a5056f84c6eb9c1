import type { Readable } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import { decode } from './json-input.js';

/** The limit of the sitemap protocol, which holds for a plain list too. */
const MOST_BYTES = 50 * 1024 * 1024;
const TOO_LARGE = 'it is larger than the limit of 50 MB';

/** The addresses in one file, as they are written there. */
export interface UrlList {
  /** Whether they are those of further sitemaps, and not of pages. */
  readonly isIndex: boolean;
  readonly addresses: readonly string[];
}

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
/** What is left open runs to the end, so that a broken file is scanned once. */
const XML_TOKEN = /<!--[^]*?(?:-->|$)|<!\[CDATA\[([^]*?)(?:\]\]>|$)|<(\/?)([^\s<>/]*)[^<>]*>?|([^<]+)/g;

/** All the bytes of a file or a response. */
export async function bytesOf(stream: Readable): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MOST_BYTES) throw new Error(TOO_LARGE);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The text of a file, which may be gzipped whatever its name. */
export function textOf(bytes: Buffer): string {
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return decode(bytes);
  try {
    return decode(gunzipSync(bytes, { maxOutputLength: MOST_BYTES }));
  } catch (error) {
    const { code } = error as { code?: string };
    if (code === 'ERR_BUFFER_TOO_LARGE') throw new Error(TOO_LARGE, { cause: error });
    throw code?.startsWith('Z_') ? new Error('its gzip data is damaged', { cause: error }) : error;
  }
}

const unescapeXml = (text: string): string =>
  text.replace(
    /&(?:#x([\da-f]{1,5})|#(\d{1,6})|(\w+));/gi,
    (whole, hex?: string, decimal?: string, name?: string) =>
      name ? (ENTITIES[name] ?? whole) : String.fromCodePoint(hex ? parseInt(hex, 16) : Number(decimal)),
  );

/** The `<loc>` of each entry of a sitemap or a sitemap index, or `undefined` for any other text. */
export function readSitemap(text: string): UrlList | undefined {
  const addresses: string[] = [];
  let root: string | undefined;
  let [depth, content] = [0, ''];
  for (const [token, data, closes, fullName, plain] of text.matchAll(XML_TOKEN)) {
    content += data ?? unescapeXml(plain ?? '');
    if (!fullName || /^[?!]/.test(fullName)) continue;
    const name = fullName.slice(fullName.indexOf(':') + 1);
    root ??= name;
    if (root !== 'urlset' && root !== 'sitemapindex') return undefined;
    // An image's or a video's `<loc>` lies deeper.
    if (closes && name === 'loc' && depth === 3) addresses.push(content.trim());
    if (closes) depth--;
    else if (!token.endsWith('/>')) depth++;
    content = '';
  }
  if (depth !== 0) throw new Error('the sitemap is cut off, or its tags do not match');
  return root === undefined ? undefined : { isIndex: root === 'sitemapindex', addresses };
}

export const isAddress = (text: string): boolean =>
  /^(?:\/|https?:\/\/)/i.test(text) && URL.canParse(text, 'http://host');

/** A sitemap, or else one address on each line. Blank lines and those that start with `#` are left out. */
export function readList(text: string): UrlList {
  const isXml = text.trimStart().startsWith('<');
  const lines = isXml ? [] : text.split(/\r\n|\r|\n/).map((line) => line.trim());
  const list = isXml
    ? readSitemap(text)
    : { isIndex: false, addresses: lines.filter((line) => line !== '' && !line.startsWith('#')) };
  if (!list) throw new Error('it is neither a sitemap nor a list of URLs');
  const wrong = list.addresses.find((address) => !isAddress(address));
  if (wrong === undefined) return list;
  const place = isXml ? '' : `line ${lines.indexOf(wrong) + 1}: `;
  throw new Error(`${place}${JSON.stringify(wrong.slice(0, 80))} is neither a path nor an http(s) URL`);
}
