import type { IncomingMessage, ServerResponse } from 'node:http';
import { setOwnHeader, setStatus } from '@x/cache-core/internal/web';
import { passesIfRange } from '../rfc/conditions.js';
import { namesIn } from '../rfc/fields.js';
import { parseRange } from '../rfc/range.js';
import { parseDate } from '../rfc/times.js';

const NOTHING = Buffer.alloc(0);

function refuseRange(res: ServerResponse, size: number): Buffer {
  setStatus(res, 416, 'Range Not Satisfiable');
  res.setHeader('Content-Range', `bytes */${size}`);
  for (const name of ['content-type', 'content-encoding', 'expires', 'cdn-cache-control'])
    res.removeHeader(name);
  // With the page's freshness headers, a downstream cache could store this 416 as the page.
  setOwnHeader(res, 'Cache-Control', 'no-store');
  return NOTHING;
}

/**
 * Applies `Range` (RFC 9110 §14.2): changes the head to a 206 or 416 where one is due, and returns the body
 * to send.
 */
export function cutToRange(
  req: IncomingMessage,
  res: ServerResponse,
  whole: Buffer,
  storedAt: number,
): Buffer {
  const fields = res.getHeaders();
  if (res.statusCode !== 200 || namesIn(fields['accept-ranges']).includes('none')) return whole;
  if (!passesIfRange(req.headers['if-range'], fields, parseDate(fields.date, storedAt) ?? storedAt))
    return whole;
  const range = parseRange(req.headers.range, whole.length);
  if (!range) return whole;
  // `compression()` before the cache would encode the part, which its Content-Range then no longer describes.
  req.headers['accept-encoding'] = 'identity';
  const part =
    range === 'unsatisfiable' ? refuseRange(res, whole.length) : whole.subarray(range[0], range[1] + 1);
  if (range !== 'unsatisfiable') {
    setStatus(res, 206, 'Partial Content');
    res.setHeader('Content-Range', `bytes ${range[0]}-${range[1]}/${whole.length}`);
  }
  for (const name of ['content-digest', 'content-md5']) res.removeHeader(name);
  res.setHeader('Content-Length', part.length);
  return part;
}
