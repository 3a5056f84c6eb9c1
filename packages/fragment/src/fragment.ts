import type { IncomingMessage } from 'node:http';
import type { AppRequest } from '@x/cache-core/internal';
import type { Duration, Key } from '@x/cache-core';
import type { FragmentOptions } from './options.js';
import { serveAwaited } from './serving/awaited.js';
import { asText, fragmentArguments } from './serving/call.js';
import { noteUncovered } from './serving/no-visit.js';
import { currentVisit, warnUncovered } from './visit.js';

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
export async function fragment(...args: unknown[]): Promise<string> {
  const [call, render] = fragmentArguments(args);
  const make = async (): Promise<string> => asText(call, await render());
  const visit = currentVisit();
  if (visit) return serveAwaited(call, visit, make);
  warnUncovered(
    'fragment() was called outside a request that has passed fragmentCache(), so it is not cached',
  );
  noteUncovered(call);
  return make();
}
