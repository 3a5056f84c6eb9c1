import type { IncomingMessage } from 'node:http';
import type { AppRequest } from '@x/cache-core/internal';
import type { Duration } from '@x/cache-core';
import type { FragmentOptions } from './options.js';
import { serveAwaited } from './serving/awaited.js';
import { viewCall } from './serving/view-call.js';
import { currentVisit } from './visit.js';

/**
 * A whole view as a fragment, without a layout. The key is the view and its locals, which must be plain
 * data. With a function in their place, a hit skips the loading too, and `variations` must stand for them.
 *
 * @example
 * const card = await partial('card', { post });
 * const top = await partial('top', async () => ({ posts: await best(topic) }), { variations: topic });
 */
export async function partial<Req extends IncomingMessage = AppRequest>(
  view: string,
  locals?: object | (() => object | PromiseLike<object>),
  options?: FragmentOptions<Req> | Duration,
): Promise<string> {
  const { visit, call, make } = viewCall(currentVisit(), [view, locals, options]);
  return serveAwaited(call, visit, make);
}
