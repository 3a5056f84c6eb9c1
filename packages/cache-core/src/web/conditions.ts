import type { IncomingMessage, ServerResponse } from 'node:http';
import { setStatus } from './response-patch.js';

/** The conditional headers of a request. */
export type Conditions = Readonly<Partial<Record<'if-none-match' | 'if-modified-since', string>>>;

const BODY_HEADERS = ['type', 'length', 'encoding', 'language', 'range'].map((name) => `content-${name}`);

/** An entity tag. Unlike a quoted string it has no escapes, and some servers leave the quotes out. */
const LISTED_TAG = /(?:W\/)?"[^"]*"|[^\s,]+/g;

export const isWeak = (tag: string): boolean => tag.startsWith('W/');
const opaque = (tag: string): string => (isWeak(tag) ? tag.slice(2) : tag);

/** The members of an `If-Match` or `If-None-Match` list. */
export const listedTags = (list: string): string[] => list.match(LISTED_TAG) ?? [];

/** The weak comparison of RFC 9110 §8.8.3.2. */
export function isSameTag(one: string, other: string | undefined): boolean {
  return other !== undefined && opaque(one) === opaque(other);
}

/** Whether `If-None-Match` names this tag (RFC 9110 §13.1.2). */
export function namesTag(list: string, etag: string | undefined): boolean {
  return list === '*' || listedTags(list).some((tag) => isSameTag(tag, etag));
}

/** Whether the client's copy is current. A date counts only where no tag is given (RFC 9110 §13.2.2). */
export function isCurrent(
  conditions: Conditions,
  validators: { etag?: string | undefined; lastModified?: string | undefined },
): boolean {
  const { 'if-none-match': tags, 'if-modified-since': since = '' } = conditions;
  return tags
    ? namesTag(tags, validators.etag)
    : Date.parse(validators.lastModified ?? '') <= Date.parse(since);
}

/** The conditions of a GET or HEAD, if it has any. */
export function conditionsOf({ method, headers }: IncomingMessage): Conditions | undefined {
  const { 'if-none-match': tags, 'if-modified-since': date } = headers;
  if ((!tags && !date) || (method !== 'GET' && method !== 'HEAD')) return undefined;
  return tags ? { 'if-none-match': tags } : { 'if-modified-since': date };
}

/**
 * Removes the conditional headers, so that the handler sends a full body. The caller evaluates them instead.
 */
export function hideConditions(req: IncomingMessage): Conditions | undefined {
  const conditions = conditionsOf(req);
  if (!conditions) return undefined;
  delete req.headers['if-none-match'];
  delete req.headers['if-modified-since'];
  return conditions;
}

/** Turns the response's head into a 304 if the visitor's copy is current, and returns whether it did. */
export function answerConditions(res: ServerResponse, conditions: Conditions | undefined): boolean {
  if (!conditions || res.statusCode < 200 || res.statusCode > 299) return false;
  const [etag, lastModified] = ['etag', 'last-modified'].map((name) => res.getHeader(name)?.toString());
  const validators = { etag, lastModified };
  return isCurrent(conditions, validators) && makeNotModified(res);
}

export function makeNotModified(res: ServerResponse): true {
  setStatus(res, 304, 'Not Modified');
  for (const name of BODY_HEADERS) res.removeHeader(name);
  res.removeHeader('transfer-encoding');
  return true;
}
