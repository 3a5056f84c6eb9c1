import { checkOptions } from '../../foundation/check.js';
import { timeoutOf } from '../../foundation/duration.js';
import { warnOfSurplus } from '../../foundation/surplus.js';
import {
  holdsExpected,
  type Store,
  type StoreItem,
  type StoreSwap,
  type StoreUsage,
} from '../../storage/store.js';
import { incrementBy } from '../counters.js';
import { LateWrites } from '../late-writes.js';
import { endpointsOf, type MemcachedStoreOptions, RULES } from './options.js';
import { type Locate, Pool } from './pool.js';
import type { CasItem } from './replies.js';
import { Server } from './server.js';

type Found = ReturnType<Locate> & { readonly held: CasItem | undefined };

/** Reads the keys, with one command for each server. */
async function find(locate: Locate, keys: readonly string[]): Promise<Found[]> {
  const places = keys.map(locate);
  const names = new Map<Server, string[]>(places.map(({ server }) => [server, []]));
  for (const { server, name } of places) names.get(server)?.push(name);
  const ask = async ([server, own]: [Server, string[]]): Promise<[Server, Map<string, CasItem>]> => [
    server,
    await server.get(own),
  ];
  const answers = new Map(await Promise.all([...names].map(ask)));
  return places.map(({ server, name }) => ({ server, name, held: answers.get(server)?.get(name) }));
}

async function setOne(locate: Locate, { key, value, ttl }: StoreItem): Promise<boolean> {
  const { server, name } = locate(key);
  const stored = await server.set(name, value, ttl);
  if (!stored) await server.delete(name);
  return stored;
}

async function usageOf(servers: readonly Server[]): Promise<StoreUsage> {
  const stats = await Promise.all(servers.map((server) => server.stats()));
  const sum = (name: string): number => stats.reduce((total, each) => total + Number(each.get(name) ?? 0), 0);
  return { items: sum('curr_items'), bytes: sum('bytes'), maxBytes: sum('limit_maxbytes') };
}

/**
 * A store on one or more memcached servers, which share the keys by weight. While most of them answer,
 * caching goes on without the rest, and one that comes back revives nothing.
 *
 * @example
 * createCache({ store: memcachedStore({ servers: ['10.0.0.1:11211', { host: '10.0.0.2', weight: 2 }] }) });
 */
export function memcachedStore(options: MemcachedStoreOptions): Store {
  warnOfSurplus('memcachedStore()', arguments, 1);
  checkOptions('memcachedStore()', options, RULES);
  const { namespace = 'x-cache', serverTimeout = 1000, tls = false } = options;
  const settings = { timeout: timeoutOf(serverTimeout), tls: tls === true ? {} : tls || undefined };
  const servers = endpointsOf(options.servers).map((endpoint) => new Server(endpoint, settings));
  const pool = new Pool(servers, namespace);
  const lateWrites = new LateWrites();

  async function get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    return (await pool.run((locate) => find(locate, keys))).map(({ held }) => held?.value);
  }

  // Only the read is retried. If the key moves after it, the write goes to a name that nobody reads.
  async function swap(items: readonly StoreSwap[]): Promise<boolean[]> {
    const keys = items.map(({ key }) => key);
    const found = await pool.run((locate) => find(locate, keys));
    return Promise.all(
      items.map(({ expected, value, ttl }, index) => {
        const { server, name, held } = found[index] as Found;
        return holdsExpected(held?.value, expected) && server.swap(name, held, value, ttl);
      }),
    );
  }

  function addOne(key: string): Promise<number> {
    return pool.run((locate) => {
      const { server, name } = locate(key);
      return server.addOne(name);
    });
  }

  return {
    name: 'memcached',
    get,
    set(items) {
      const assertNotAbandoned = lateWrites.begin();
      return pool.run((locate) => {
        assertNotAbandoned();
        return Promise.all(items.map((item) => setOne(locate, item)));
      });
    },
    swap,
    async delete(keys) {
      await pool.run((locate) =>
        Promise.all(keys.map(locate).map(({ server, name }) => server.delete(name))),
      );
    },
    increment: incrementBy(addOne, { get, swap }),
    usage: () => pool.run((_, members) => usageOf(members)),
    abandonWrites: lateWrites.abandon,
    close: () => servers.forEach((server) => server.close()),
  };
}
