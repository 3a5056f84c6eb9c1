import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { unwatched } from '../scope/request.js';

/** A header's value as the app set it, and after x-cache changed it for this visitor ("own"). */
interface Change {
  readonly app: OutgoingHttpHeader | undefined;
  readonly own: OutgoingHttpHeader | undefined;
}

export type HeaderValue = OutgoingHttpHeader | undefined;

const CHANGES = Symbol.for('x-cache.own-headers');
type Tracked = ServerResponse & { [CHANGES]?: Map<string, Change> };

export function linesOf(value: HeaderValue): string[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value.map(String) : [String(value)];
}

export const sameHeader = (one: HeaderValue, other: HeaderValue): boolean =>
  one === other || linesOf(one).join('\n') === linesOf(other).join('\n');

/** The headers as they are now, by lower-case name. Lists are copied, since `appendHeader` adds in place. */
export function headerSnapshot(res: ServerResponse): Map<string, HeaderValue> {
  const snapshot = new Map<string, HeaderValue>();
  const headers = res.getHeaders();
  for (const name in headers) {
    const value = headers[name];
    snapshot.set(name, Array.isArray(value) ? [...value] : value);
  }
  return snapshot;
}

function withoutOwn(name: string, now: HeaderValue, change: Change | undefined): HeaderValue {
  if (!change) return now;
  if (sameHeader(now, change.own)) return change.app;
  if (name !== 'set-cookie') return now;
  const [app, own] = [linesOf(change.app), linesOf(change.own)];
  return linesOf(now).filter((line) => app.includes(line) || !own.includes(line));
}

function noteChange(res: Tracked, name: string, before: HeaderValue, after: HeaderValue): void {
  const changes = (res[CHANGES] ??= new Map<string, Change>());
  const own = Array.isArray(after) ? [...after] : after;
  changes.set(name, { app: withoutOwn(name, before, changes.get(name)), own });
}

/** A header as the app alone would have it. `name` is in lower case. */
export function appHeader(res: Tracked, name: string): HeaderValue {
  return withoutOwn(
    name,
    unwatched(() => res.getHeader(name)),
    res[CHANGES]?.get(name),
  );
}

/** All the headers as the app alone would have them, by lower-case name. */
export function appHeaders(res: Tracked): ReadonlyMap<string, HeaderValue> {
  const headers = headerSnapshot(res);
  for (const [name, change] of res[CHANGES] ?? []) {
    const value = withoutOwn(name, headers.get(name), change);
    if (value === undefined) headers.delete(name);
    else headers.set(name, Array.isArray(value) ? [...value] : value);
  }
  return headers;
}

/** Sets or removes a header for this visitor only. A page cache neither stores the change nor decides by it. */
export function setOwnHeader(res: ServerResponse, name: string, value: HeaderValue): void {
  noteChange(res, name.toLowerCase(), res.getHeader(name), value);
  if (value === undefined) res.removeHeader(name);
  else res.setHeader(name, value);
}

/** Records every header change since `before` as if `setOwnHeader` had made it. */
export function claimChanges(res: ServerResponse, before: ReadonlyMap<string, HeaderValue>): void {
  const after = res.getHeaders();
  for (const name in after)
    if (!sameHeader(before.get(name), after[name])) noteChange(res, name, before.get(name), after[name]);
  for (const [name, was] of before) if (after[name] === undefined) noteChange(res, name, was, undefined);
}
