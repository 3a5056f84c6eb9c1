import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Cache, Middleware } from '@x/cache-core';
import {
  aFunction,
  asError,
  checkOptions,
  coreOf,
  randomId,
  required,
  warnOfSurplus,
} from '@x/cache-core/internal';
import type { AppRequest, AppResponse } from '@x/cache-core/internal/web';
import { inspectPage } from '@x/page-cache';
import { type CacheSelection, selectedCaches, SELECTION_RULES } from '../common/named-caches.js';
import { problemWithUrl } from '../common/operations.js';
import { statusOf } from '../common/store-status.js';
import { forOperator, perform, requestIn } from './actions.js';
import { Fleet } from './activity/fleet.js';
import type { Report } from './activity/report.js';
import { HttpError, isSameOrigin, protect, readForm, send } from './http.js';
import type { Entered } from './markup/forms.js';
import { type Answer, pageView } from './markup/page.js';
import { STYLESHEET } from './markup/stylesheet.js';

export interface CacheDashboardOptions<Req = IncomingMessage, Res = ServerResponse> extends CacheSelection {
  /**
   * Whether this request may see and change the caches. Required. Only `true` lets it in. The rest get
   * a 403, unless the function has answered them itself, with a redirect to the log-in page, say.
   */
  authorize: (req: Req, res: Res) => unknown;
}

interface Shown {
  readonly name: string;
  readonly cache: Cache;
  readonly fleet: Fleet;
}

const LONGEST_ECHO = 500;
const OWNER = 'cacheDashboard()';
const RULES = { ...SELECTION_RULES, authorize: required(aFunction) };

/**
 * A page that shows what the caches do, in all processes that share their stores, with forms to inspect,
 * invalidate, purge and flush.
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
  const caches = selectedCaches(OWNER, options).map(([name, cache]): Shown => ({
    name,
    cache,
    fleet: Fleet.of(coreOf(cache)),
  }));
  const names = caches.map(({ name }) => name);

  async function show(
    res: Res,
    status: number,
    { name, fleet }: Shown,
    answerIn: (report: Report) => Answer,
  ): Promise<void> {
    const { core } = fleet;
    const [store, counts] = await Promise.all([statusOf(core), fleet.read()]);
    const page = pageView({
      name,
      names,
      core,
      store,
      ...counts,
      ...answerIn(counts.report),
      now: Date.now(),
    });
    send(res, status, 'text/html', page);
  }

  /** Shows the form again, with what was typed and why nothing was done. */
  function showError(res: Res, shown: Shown, entered: Entered, error: unknown): Promise<void> {
    if (!(error instanceof HttpError)) throw error;
    return show(res, error.status, shown, () => ({
      notice: { ...entered, text: error.message, failed: true },
    }));
  }

  async function change(req: Req, res: Res, shown: Shown): Promise<void> {
    if (!isSameOrigin(req.headers)) {
      return send(res, 403, 'text/plain', "Forbidden: changes must come from the dashboard's own forms.\n");
    }
    const { name, cache, fleet } = shown;
    let entered = { action: '', subject: '' };
    try {
      const form = await readForm(req);
      entered = requestIn(form);
      const outcome = await perform(cache, fleet, form);
      // The link holds only an id, so nobody can make one up that reports a success. It is published at once,
      // since another process may get the browser's next request.
      const notice = { ...entered, ...outcome, id: randomId(), at: Date.now() };
      fleet.activity.addNotice({
        ...notice,
        subject: Buffer.from(entered.subject.slice(0, LONGEST_ECHO)).toString(),
      });
      await fleet.publish();
      // Our URLs are only a query string, so they work under any mount path or proxy.
      res.setHeader('Location', `?${new URLSearchParams({ cache: name, notice: notice.id })}`);
      send(res, 303, 'text/plain', `${notice.text}\n`);
    } catch (error) {
      await showError(res, shown, entered, error);
    }
  }

  async function inspect(res: Res, shown: Shown, subject: string): Promise<void> {
    const entered = { action: 'inspect', subject };
    try {
      const problem = problemWithUrl(subject.trim(), { wildcard: false });
      if (problem) throw new HttpError(400, problem);
      const inspected = await inspectPage(shown.cache, subject.trim());
      await show(res, 200, shown, () => ({ notice: entered, inspected }));
    } catch (error) {
      await showError(res, shown, entered, forOperator(error, "The store failed, so it can't be told."));
    }
  }

  async function answer(req: Req, res: Res): Promise<void> {
    protect(res);
    const allowed = await authorize(req, res);
    if (res.headersSent) return;
    if (allowed !== true)
      return send(res, 403, 'text/plain', 'Forbidden: you do not have access to this page.\n');

    const query = new URLSearchParams(/\?.*/.exec(req.url ?? '')?.[0]);
    const shown = caches.find(({ name }) => name === (query.get('cache') ?? names[0]));
    if (!shown) return send(res, 404, 'text/plain', 'There is no cache of that name.\n');
    if (req.method === 'POST') return change(req, res, shown);
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      return send(res.setHeader('Allow', 'GET, HEAD, POST'), 405, 'text/plain', 'Method not allowed.\n');
    }
    if (query.has('stylesheet')) return send(res, 200, 'text/css', STYLESHEET);
    if (query.has('inspect')) return inspect(res, shown, query.get('inspect') as string);
    return show(res, 200, shown, ({ notices }) => ({
      notice: notices.find(({ id }) => id === query.get('notice')),
    }));
  }

  return (req, res, next) =>
    void answer(req as Req, res as Res).catch((error: unknown) => next(asError(error)));
}
