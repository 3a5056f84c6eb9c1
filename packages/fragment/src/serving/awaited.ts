import { currentScope, type MaybePromise, then } from '@x/cache-core/internal';
import type { Visit } from '../visit.js';
import { Batch } from './batch.js';
import type { Call } from './call.js';
import type { Maker } from './maker.js';
import { orderOf } from './order.js';
import { placed, serve } from './serve.js';

const batches = new WeakMap<Visit, Batch>();

/** Serves a call that a handler awaits. The calls that one request makes at once share their lookups. */
export async function serveAwaited(
  call: Call,
  visit: Visit,
  make: () => MaybePromise<string>,
): Promise<string> {
  let batch = batches.get(visit);
  if (!batch) batches.set(visit, (batch = new Batch()));
  const maker: Maker = { batch, saves: [], make };
  const parent = currentScope();
  const text = await then(orderOf(call, visit), (order) => serve(placed(order, parent), maker, parent));
  if (maker.saves.length > 0) await Promise.all(maker.saves);
  return text;
}
