import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from '@x/cache-core';
import { aFunction, asError, checkOptions, required, warnOfSurplus } from '@x/cache-core/internal';
import type { AppRequest, AppResponse } from '@x/cache-core/internal/web';
import { type CacheSelection, selectedCaches, SELECTION_RULES } from '../common/named-caches.js';
import { statusOf } from '../common/store-status.js';
import { confirmationOf, perform } from './actions.js';
import { Activity } from './activity/activity.js';
import { HttpError, isSameOrigin, protect, readForm, send } from './http.js';
import { type Notice, pageView } from './markup/page.js';
import { STYLESHEET } from './markup/stylesheet.js';

export interface CacheDashboardOptions<Req = IncomingMessage, Res = ServerResponse> extends CacheSelection {
  /**
   * Whether this request may see and change the caches. Required. Only `true` lets it in. The rest get
   * a 403, unless the function has answered them itself, with a redirect to the log-in page, say.
   */
  authorize: (req: Req, res: Res) => unknown;
}

const OWNER = 'cacheDashboard()';
const RULES = { ...SELECTION_RULES, authorize: required(aFunction) };

/**
 * A page that shows what the caches do in this process, with forms to invalidate, purge and flush.
 * It answers every request that reaches it, so mount it under a path.
 *
 * @example
 * app.use('/admin/cache', cacheDashboard({ cache, authorize: (req) => isAdmin(req) }));
 */
export function cacheDashboard<
  Req extends IncomingMessage = AppRequest,
  Res extends ServerResponse = AppResponse,
>(options: CacheDashboardOptions<Req, Res>): Middleware {
  warnOfSurplus('cacheDashboard()', arguments, 1);
  checkOptions(OWNER, options, RULES);
  const { authorize } = options;
  const activities = selectedCaches(OWNER, options).map(([name, cache]) => new Activity(name, cache));
  const names = activities.map(({ name }) => name);

  async function show(res: Res, status: number, activity: Activity, notice?: Notice): Promise<void> {
    const store = await statusOf(activity.core);
    send(res, status, 'text/html', pageView({ activity, names, store, notice, now: Date.now() }));
  }

  async function change(req: Req, res: Res, activity: Activity): Promise<void> {
    if (!isSameOrigin(req.headers)) {
      return send(res, 403, 'text/plain', "Forbidden: changes must come from the dashboard's own forms.\n");
    }
    try {
      const done = await perform(activity.cache, await readForm(req));
      // Our URLs are only a query string, so they work under any mount path or proxy.
      res.setHeader('Location', `?${new URLSearchParams({ cache: activity.name, done })}`);
      send(res, 303, 'text/plain', `${confirmationOf(done)}\n`);
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      await show(res, error.status, activity, { failed: true, text: error.message });
    }
  }

  async function answer(req: Req, res: Res): Promise<void> {
    protect(res);
    const allowed = await authorize(req, res);
    if (res.headersSent) return;
    if (allowed !== true) return send(res, 403, 'text/plain', 'Forbidden: authorize did not answer true.\n');

    const query = new URLSearchParams(/\?.*/.exec(req.url ?? '')?.[0]);
    const activity = activities.find(({ name }) => name === (query.get('cache') ?? names[0]));
    if (!activity) return send(res, 404, 'text/plain', 'There is no cache of that name.\n');
    if (req.method === 'POST') return change(req, res, activity);
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      return send(res.setHeader('Allow', 'GET, HEAD, POST'), 405, 'text/plain', 'Method not allowed.\n');
    }
    if (query.has('stylesheet')) return send(res, 200, 'text/css', STYLESHEET);
    const text = confirmationOf(query.get('done'));
    return show(res, 200, activity, text === undefined ? undefined : { failed: false, text });
  }

  return (req, res, next) =>
    void answer(req as Req, res as Res).catch((error: unknown) => next(asError(error)));
}
