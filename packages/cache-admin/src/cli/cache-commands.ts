import type { Cache } from '@x/cache-core';
import { asError, coreOf, coreUsedBy } from '@x/cache-core/internal';
import { inspectPage, type PageInspection, purgePage } from '@x/page-cache';
import { argumentErrorMessage } from '../common/argument-error.js';
import { inspectionInWords, NOTHING_STORED } from '../common/inspection.js';
import { problemWithUrl, tagsNamed } from '../common/operations.js';
import { countOf, usageInWords } from '../common/sizes.js';
import { statusOf } from '../common/store-status.js';
import type { CommandConfig } from './config.js';
import type { Confirm } from './confirm.js';
import { connect, CONNECT_TIMEOUT, isInMemory } from './connect.js';
import { pick } from './load-config.js';
import { type Outcome, table, UsageError } from './outcome.js';
import { paramsOf } from './params-commands.js';

type Names = readonly string[] | undefined;

/** Runs the task on each target, whatever becomes of the others. */
async function onEach<T>(
  targets: [string, T][],
  task: (target: T, name: string) => Promise<{ data?: object; lines: readonly string[] }>,
): Promise<Outcome> {
  const outcomes = await Promise.all(
    targets.map(([name, target]) =>
      task(target, name).then(
        ({ data, lines }) => ({ result: { name, ok: true, ...data }, lines, problems: [] }),
        (thrown: unknown) => {
          if (argumentErrorMessage(thrown)) throw thrown;
          const error = asError(thrown).message;
          return { result: { name, ok: false, error }, lines: [], problems: [`${name}: ${error}`] };
        },
      ),
    ),
  );
  return {
    data: { results: outcomes.map(({ result }) => result) },
    lines: outcomes.flatMap(({ lines }) => lines),
    problems: outcomes.flatMap(({ problems }) => problems),
  };
}

function changeEach<T>(
  targets: [string, T][],
  done: string,
  change: (target: T) => Promise<unknown>,
): Promise<Outcome> {
  return onEach(targets, (target, name) => change(target).then(() => ({ lines: [`${name}: ${done}`] })));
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
  // A cache knows the parameters' tags only once they have been opened.
  const needsParams = tags.some((tag) => tag.startsWith('param:')) && config.params;
  let opening: Promise<unknown> | undefined;
  return changeCaches(caches, `invalidated ${tags.join(', ')}`, async (cache) => {
    const core = coreOf(cache);
    if (needsParams) opening ??= paramsOf(config);
    await core.invalidate({ tags: await tagsNamed(core, tags, opening) }, { tags });
  });
}

export async function purge(config: CommandConfig, names: Names, url: string): Promise<Outcome> {
  const caches = pick('caches', config.caches, names);
  const outcome = await changeCaches(caches, `purged ${url}`, (cache) => purgePage(cache, url));
  const problem = problemWithUrl(url, { wildcard: true });
  return { ...outcome, warnings: problem ? [`The URL was taken as it is written. ${problem}`] : [] };
}

/** Stored names come from requests, and a terminal would act on the control characters in one. */
const printable = (name: string): string =>
  /\p{C}/u.test(name) ? JSON.stringify(name).replace(/\p{C}/gu, '?') : name;

function linesFor(name: string, pages: readonly PageInspection[]): string[] {
  const blocks = pages.map((page) =>
    table(inspectionInWords(page, printable).map(([title, text]) => ['', title, [text].flat().join(', ')])),
  );
  const heading = `${name}: ${pages.length > 0 ? countOf(pages.length, 'stored page') : NOTHING_STORED}`;
  return [heading, ...blocks.flatMap((block) => ['', ...block])];
}

export async function inspect(config: CommandConfig, names: Names, url: string): Promise<Outcome> {
  const problem = problemWithUrl(url, { wildcard: false });
  if (problem) throw new UsageError(problem);
  return onEach(pick('caches', config.caches, names), async (cache, name) => {
    await connect(coreOf(cache));
    const pages = await inspectPage(cache, url);
    return { data: { pages }, lines: linesFor(name, pages) };
  });
}

export function flushSchema(config: CommandConfig, name: string): Promise<Outcome> {
  return changeEach(pick('databases', config.databases, [name]), 'schema flushed', async (db) => {
    const core = coreUsedBy(db);
    if (core) await connect(core);
    await db.refreshSchema();
  });
}
