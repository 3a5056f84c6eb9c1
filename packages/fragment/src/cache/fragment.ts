import type { IncomingMessage } from 'node:http';
import type { Dependency, Duration, Key } from '@x/cache-core';
import type { AppRequest } from '@x/cache-core/internal/web';
import { asText, fragmentArguments } from './call.js';
import { currentContext, warnUncovered } from './context.js';
import { noteUncovered } from './enclosing.js';
import type { FragmentOptions } from './options.js';
import { serveAwaited } from './serve.js';
import { viewCall } from './view-call.js';

/**
 * A piece of a response, from the cache or from `render`. The key is the id and the variations.
 * Where no request has passed `fragmentCache()`, it only renders.
 *
 * @example
 * const html = await fragment('sidebar', { duration: 300, tags: 'posts' }, async () => list(await latest()));
 */
export function fragment(id: Key, render: () => string | PromiseLike<string>): Promise<string>;
export function fragment<Req extends IncomingMessage = AppRequest>(
  id: Key,
  options: FragmentOptions<Req> | Duration | undefined,
  render: () => string | PromiseLike<string>,
): Promise<string>;
export function fragment(
  id: Key,
  duration: Duration | null | undefined,
  dependency: Dependency | readonly Dependency[] | null | undefined,
  render: () => string | PromiseLike<string>,
): Promise<string>;
export async function fragment(...args: unknown[]): Promise<string> {
  const [call, render] = fragmentArguments(args);
  const renderBody = async (): Promise<string> => asText(call, await render());
  const context = currentContext();
  if (context) return serveAwaited(call, context, renderBody);
  warnUncovered(
    'fragment() was called outside a request that has passed fragmentCache(), so it is not cached',
  );
  noteUncovered(call);
  return renderBody();
}

/**
 * A whole view as a fragment, without a layout. The key is the view and its locals, which must be plain
 * data. With a function in their place, a hit skips the loading too, and `variations` must identify them.
 *
 * @example
 * const card = await partial('card', { post });
 * const top = await partial('top', async () => ({ posts: await best(topic) }), { variations: topic });
 */
export function partial<Req extends IncomingMessage = AppRequest>(
  view: string,
  locals?: object | (() => object | PromiseLike<object>),
  options?: FragmentOptions<Req> | Duration | null,
  dependency?: Dependency | readonly Dependency[] | null,
): Promise<string>;
export async function partial(...args: unknown[]): Promise<string> {
  const { context, call, renderBody } = viewCall(currentContext(), args);
  return serveAwaited(call, context, renderBody);
}
