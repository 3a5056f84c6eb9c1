import { combined, type Fields } from './fields.js';

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE']);

/** A method that we don't know counts as unsafe (RFC 9111 §4.4). */
export const isUnsafe = (method: string): boolean => !SAFE_METHODS.has(method);

/** Whether the response to an unsafe request says that it took effect. */
export const tookEffect = (status: number): boolean => status >= 200 && status < 400;

/** The paths, with their queries, that a response names on the origin of `target` (RFC 9111 §4.4). */
export function namedOnOrigin(target: string, response: Fields): string[] {
  if (!URL.canParse(target)) return [];
  const { origin } = new URL(target);
  return [combined(response.location), combined(response['content-location'])]
    .flatMap((reference) => (reference && URL.canParse(reference, target) ? new URL(reference, target) : []))
    .filter((url) => url.origin === origin)
    .map((url) => url.pathname + url.search);
}
