import type { Cache } from '@x/cache-core';
import { asError, coreOf, coreUsedBy } from '@x/cache-core/internal';
import { purgePage } from '@x/page-cache';
import { argumentErrorMessage } from '../common/argument-error.js';
import { usageInWords } from '../common/sizes.js';
import { statusOf } from '../common/store-status.js';
import type { CommandConfig } from './config.js';
import type { Confirm } from './confirm.js';
import { connect, CONNECT_TIMEOUT, isInMemory } from './connect.js';
import { pick } from './load-config.js';
import { type Outcome, table, UsageError } from './outcome.js';

type Names = readonly string[] | undefined;

/** Changes each target, whatever becomes of the others. */
async function changeEach<T>(
  targets: [string, T][],
  done: string,
  change: (target: T) => Promise<unknown>,
): Promise<Outcome> {
  const results = await Promise.all(
    targets.map(([name, target]) =>
      change(target).then(
        () => ({ name, ok: true, error: undefined }),
        (error: unknown) => {
          if (argumentErrorMessage(error)) throw error;
          return { name, ok: false, error: asError(error).message };
        },
      ),
    ),
  );
  return {
    data: { results },
    lines: results.filter(({ ok }) => ok).map(({ name }) => `${name}: ${done}`),
    problems: results.filter(({ ok }) => !ok).map(({ name, error }) => `${name}: ${error}`),
  };
}

function changeCaches(
  caches: [string, Cache][],
  done: string,
  change: (cache: Cache) => Promise<void>,
): Promise<Outcome> {
  return changeEach(caches, done, (cache) => connect(coreOf(cache)).then(() => change(cache)));
}

export async function list(config: CommandConfig): Promise<Outcome> {
  const caches = await Promise.all(
    pick('caches', config.caches).map(async ([name, cache]) => {
      const core = coreOf(cache);
      const asked = core.reach === 'shared' ? await statusOf(core, CONNECT_TIMEOUT) : undefined;
      const state = asked?.health ?? (isInMemory(core) ? 'unreachable' : 'empty');
      return { name, store: core.storeName, state, ...asked?.usage };
    }),
  );
  const rows = caches.map(({ name, store, state, ...usage }) => {
    const holds = state === 'unreachable' ? "(it lives in the app's own memory)" : usageInWords(usage);
    return [name, store, state, holds];
  });
  return {
    data: { caches },
    lines: table([['CACHE', 'STORE', 'STATE', 'STORE HOLDS'], ...rows]),
    problems: caches
      .filter(({ state }) => state === 'down')
      .map(({ name, store }) => `${name}: the ${store} store doesn't answer`),
  };
}

export async function flush(config: CommandConfig, names: Names, confirm: Confirm): Promise<Outcome> {
  const caches = pick('caches', config.caches, names);
  const reachable = caches.filter(([, cache]) => !isInMemory(coreOf(cache))).map(([name]) => name);
  if (reachable.length > 0) await confirm(`invalidate every entry of ${reachable.join(', ')}`);
  return changeCaches(caches, 'flushed', (cache) => cache.flush());
}

export function invalidate(config: CommandConfig, names: Names, tags: readonly string[]): Promise<Outcome> {
  if (tags.includes('')) throw new UsageError('A tag is empty');
  const caches = pick('caches', config.caches, names);
  return changeCaches(caches, `invalidated ${tags.join(', ')}`, (cache) => cache.invalidate(tags));
}

export function purge(config: CommandConfig, names: Names, url: string): Promise<Outcome> {
  return changeCaches(pick('caches', config.caches, names), `purged ${url}`, (cache) =>
    purgePage(cache, url),
  );
}

export function flushSchema(config: CommandConfig, name: string): Promise<Outcome> {
  return changeEach(pick('databases', config.databases, [name]), 'schema flushed', async (db) => {
    const core = coreUsedBy(db);
    if (core) await connect(core);
    await db.refreshSchema();
  });
}
