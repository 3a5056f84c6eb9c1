import { warnOfSurplus } from '../../foundation/surplus.js';
import type { HeaderValue } from '../own-headers.js';

const RAW: unique symbol = Symbol.for('x-cache.raw');

/** Text that a hole puts into the response as it is. */
export interface Raw {
  readonly [RAW]: string;
}

export type Escape = (text: string) => string;

const ENTITIES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
};
const OTHER_CHARSET = /;\s*charset="?(?!"|utf-?8)/i;

const forHtml: Escape = (text) =>
  /[&<>"']/.test(text) ? text.replace(/[&<>"']/g, (char) => ENTITIES[char] as string) : text;
const forAsciiHtml: Escape = (text) =>
  forHtml(text).replace(/\P{ASCII}/gu, (char) => `&#${char.codePointAt(0)};`);
const forJson: Escape = (text) => JSON.stringify(text).slice(1, -1);
// A script may have put the hole between any kind of quotes.
const forScript: Escape = (text) =>
  forJson(text).replace(/['`$<]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`);
const unescaped: Escape = (text) => text;

/**
 * Marks a hole's result as markup, which is not escaped. Never pass it a visitor's text.
 *
 * @example
 * fragmentCache({ cache, dynamic: { badge: () => raw('<b>new</b>') } });
 */
export function raw(text: string): Raw {
  warnOfSurplus('raw()', arguments, 1);
  return { [RAW]: String(text ?? '') };
}

export const isRaw = (value: unknown): value is Raw =>
  typeof value === 'object' && value !== null && RAW in value;

/** A response of an unknown type is treated as HTML, since a browser may take it for that. */
export function escapeFor(contentType: HeaderValue): Escape {
  if (contentType === 'text/html; charset=utf-8') return forHtml;
  const type = String(contentType).toLowerCase();
  if (type.startsWith('text/html')) return OTHER_CHARSET.test(type) ? forAsciiHtml : forHtml;
  if (/^[^;]*[/+-](?:nd)?json\s*(?:;|$)/.test(type)) return forJson;
  if (/^\w+\/javascript/.test(type)) return forScript;
  return type.startsWith('text/plain') ? unescaped : forHtml;
}

export function textOf(result: unknown, escape: Escape): string {
  if (result === undefined || result === null) return '';
  return isRaw(result) ? result[RAW] : escape(String(result));
}
