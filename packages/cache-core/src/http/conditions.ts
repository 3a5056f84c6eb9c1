import type { IncomingMessage, ServerResponse } from 'node:http';
import fresh from 'fresh';

/** What a request says about the copy that it has. */
export type Conditions = Readonly<Partial<Record<'if-none-match' | 'if-modified-since', string>>>;

const BODY_HEADERS = ['type', 'length', 'encoding', 'language', 'range'].map((name) => `content-${name}`);

/** The conditions of a GET or HEAD, if it has any. */
export function conditionsOf({ method, headers }: IncomingMessage): Conditions | undefined {
  const { 'if-none-match': tags, 'if-modified-since': date } = headers;
  if ((!tags && !date) || (method !== 'GET' && method !== 'HEAD')) return undefined;
  return tags ? { 'if-none-match': tags } : { 'if-modified-since': date };
}

/** Takes the conditions off the request, so that the handler makes a whole body. The caller answers them. */
export function hideConditions(req: IncomingMessage): Conditions | undefined {
  const conditions = conditionsOf(req);
  if (!conditions) return undefined;
  delete req.headers['if-none-match'];
  delete req.headers['if-modified-since'];
  return conditions;
}

/** Turns the response's head into a 304 if the visitor's copy is current, and answers whether it did. */
export function answerConditions(res: ServerResponse, conditions: Conditions | undefined): boolean {
  if (!conditions || res.statusCode < 200 || res.statusCode > 299) return false;
  const validators = { etag: res.getHeader('etag'), 'last-modified': res.getHeader('last-modified') };
  return fresh(conditions, validators) && makeNotModified(res);
}

export function makeNotModified(res: ServerResponse): true {
  res.statusCode = 304;
  res.statusMessage = 'Not Modified';
  for (const name of BODY_HEADERS) res.removeHeader(name);
  res.removeHeader('transfer-encoding');
  return true;
}
