import type { IncomingMessage } from 'node:http';
import { canonical, isPlain } from '../../storage/canonical.js';
import { unwatched } from './property-watcher.js';

const PREFIX = 'visitor:';
// An id comes back from the store, and must not lead anywhere else in the request.
const OF_THE_VISITOR = /^req\.(user|auth|session|sessionID|cookies|signedCookies)(\.|$)/;

const isPrimitive = (value: unknown): boolean => Object(value) !== value && typeof value !== 'symbol';

function valueAt(req: IncomingMessage, path: string): unknown {
  const step = (holder: unknown, key: string): unknown =>
    (holder as Record<string, unknown> | undefined)?.[key];
  return unwatched(() => path.split('.').reduce<unknown>(step, { req }));
}

function holds(data: unknown, value: unknown): boolean {
  if (isPrimitive(data)) return data === value;
  const hasParts = Array.isArray(data) || (typeof data === 'object' && isPlain(data as object));
  return hasParts && Object.values(data as object).some((part) => holds(part, value));
}

/** The value of a factor such as `visitor:req.user.role`; nothing for an id of another kind. */
export function visitorFactor(req: IncomingMessage, id: string): string | undefined {
  const path = id.slice(PREFIX.length);
  if (!id.startsWith(PREFIX) || !OF_THE_VISITOR.test(path)) return undefined;
  // A guest is not a user who lacks the property.
  if (isPrimitive(valueAt(req, path.slice(0, path.lastIndexOf('.'))))) return 'none';
  const value = valueAt(req, path);
  return isPrimitive(value) ? canonical([value]) : 'object';
}

/**
 * The factor that covers a read, if the value that it gave is among the entry's `values`, as in
 * `variations: [user.role]`. The two may be equal by chance, so the entry must vary by the property itself.
 */
export function factorForRead(
  req: IncomingMessage,
  path: string,
  value: unknown,
  values: unknown,
): readonly [id: string, value: string] | undefined {
  if (values === undefined || !isPrimitive(value) || !unwatched(() => holds(values, value))) return undefined;
  const factor = valueAt(req, path) === value ? visitorFactor(req, PREFIX + path) : undefined;
  return factor === undefined ? undefined : [PREFIX + path, factor];
}
