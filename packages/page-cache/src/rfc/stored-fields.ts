import { instructionsOf, reachOf } from './directives.js';
import { type Fields, namesIn } from './fields.js';

/** They describe one connection or one proxy (RFC 9110, 7.6.1; RFC 9111, 3.1). Trailers are not stored. */
const OF_ONE_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
];

/** The names of the fields that a shared cache leaves out when it stores a response (RFC 9111, 3.1). */
export function unstorableFields(response: Fields): Set<string> {
  const { directives } = instructionsOf(response);
  const listed = [reachOf(directives, 'private'), reachOf(directives, 'no-cache')];
  return new Set([
    ...OF_ONE_HOP,
    ...namesIn(response.connection),
    ...listed.filter((names) => names !== 'all').flat(),
  ]);
}
