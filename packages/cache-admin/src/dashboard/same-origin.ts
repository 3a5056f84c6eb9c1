import type { IncomingHttpHeaders } from 'node:http';

/**
 * Whether the browser vouches that a page of this origin sent the request. Pages can't set either header,
 * and no secret is needed, so any process behind a balancer can take the form that another one served.
 */
export function isSameOrigin(headers: IncomingHttpHeaders): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site === 'same-origin';
  // Browsers send Sec-Fetch-Site only over HTTPS and to localhost.
  const { origin, host } = headers;
  return origin !== undefined && URL.canParse(origin) && new URL(origin).host === host?.toLowerCase();
}
