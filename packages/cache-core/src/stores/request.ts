import { warnOfSurplus } from '../foundation/surplus.js';
import type { RequestContext } from '../scope/request.js';
import { currentScope } from '../scope/scope.js';
import { holdsExpected, type Store, type StoreSwap } from '../storage/store.js';
import { nullStore } from './null.js';

type Items = Map<string, { readonly value: Buffer; readonly expiresAt: number }>;

function read(items: Items, key: string): Buffer | undefined {
  const held = items.get(key);
  return held && held.expiresAt > Date.now() ? held.value : undefined;
}

function write(items: Items, { key, value, ttl }: Omit<StoreSwap, 'expected'>): true {
  if (value === undefined) items.delete(key);
  else items.set(key, { value, expiresAt: Date.now() + (ttl ?? Infinity) });
  return true;
}

function storeOf(items: Items): Pick<Store, 'get' | 'set' | 'swap' | 'delete'> {
  return {
    get: (keys) => keys.map((key) => read(items, key)),
    set: (batch) => batch.map((item) => write(items, item)),
    swap: (batch) =>
      batch.map((item) => holdsExpected(read(items, item.key), item.expected) && write(items, item)),
    delete: (keys) => keys.forEach((key) => items.delete(key)),
  };
}

/**
 * A store whose values last for one request, and which no other request sees. It needs
 * `requestScope()` or other middleware of x-cache's before it; outside a request it keeps nothing.
 *
 * @example
 * app.use(requestScope());
 * const perRequest = createCache({ store: requestStore() });
 */
export function requestStore(): Store {
  warnOfSurplus('requestStore()', arguments, 0);
  const stores = new WeakMap<RequestContext, ReturnType<typeof storeOf>>();
  const outside = nullStore();

  function current(): ReturnType<typeof storeOf> {
    const request = currentScope()?.request;
    if (!request) return outside;
    let store = stores.get(request);
    if (!store) stores.set(request, (store = storeOf(new Map())));
    return store;
  }

  return {
    name: 'request',
    reach: 'request',
    heap: stores,
    get: (keys) => current().get(keys),
    set: (items) => current().set(items),
    swap: (items) => current().swap(items),
    delete: (keys) => current().delete(keys),
  };
}
