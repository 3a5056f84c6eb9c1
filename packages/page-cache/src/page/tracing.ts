import type { IncomingMessage } from 'node:http';
import { routeOf } from '@x/cache-core/internal/web';

// OpenTelemetry's API shares its state through registered symbols, so that all its copies in a process agree.
// Using them needs no dependency, and costs an app without tracing nothing.
export const OPEN_TELEMETRY = Symbol.for('opentelemetry.js.api.1');
const HTTP_METADATA = Symbol.for('OpenTelemetry SDK Context Key RPC_METADATA');
const SPAN = Symbol.for('OpenTelemetry Context Key SPAN');

interface Api {
  readonly context?: { active(): { getValue(key: symbol): unknown } };
}

const active = (key: symbol): unknown =>
  (globalThis as { [OPEN_TELEMETRY]?: Api })[OPEN_TELEMETRY]?.context?.active().getValue(key);

/** The HTTP instrumentation names the request's span by this, when the response ends. */
const httpMetadata = (): { route?: string } | undefined =>
  active(HTTP_METADATA) as { route?: string } | undefined;

/**
 * The `http.route` of a request that a route has answered. The router's instrumentation knows it best, since
 * Express itself gives a mount path such as `/users/:id` only with its values filled in.
 */
export function spanRouteOf(req: IncomingMessage & { route?: { path?: unknown } }): string | undefined {
  const pattern = req.route?.path;
  const traced = httpMetadata()?.route;
  // A path must not stand in for a route, or visitors would choose the names of spans and the labels of metrics.
  if (typeof pattern !== 'string') return traced;
  return traced?.endsWith(pattern.replace(/\/$/, '')) && traced !== '/' ? traced : routeOf(req);
}

/** A hit never reaches the router, whose instrumentation would otherwise do this. */
export function setSpanRoute(route: string): void {
  const metadata = httpMetadata();
  if (metadata) metadata.route = route;
  else
    (active(SPAN) as { setAttribute(name: string, value: string): unknown } | undefined)?.setAttribute(
      'http.route',
      route,
    );
}
