import cluster from 'node:cluster';
import type { Events } from '../foundation/events.js';
import { processWide } from '../foundation/process-wide.js';

const WARNING =
  'This process is one of several workers (node:cluster or PM2), and each has a memory store of its own. An ' +
  'invalidation reaches only the worker that makes it, so the others go on serving stale entries. Use a ' +
  'shared store: fileStore() on one machine, or redisStore() or tieredStore()';

const state = processWide('workers', () => ({ warned: false }));

function hasSiblings(): boolean {
  const { pm_id: pm2Id, instances, NODE_APP_INSTANCE: index } = process.env;
  if (pm2Id === undefined || instances === undefined) return cluster.isWorker || Number(index) > 0;
  // PM2 may run one instance as a worker, or several without node:cluster. It can add more later.
  return instances !== '1' || Number(index) > 0;
}

/** For a cache whose store is in this process. It warns once in a process. */
export function warnIfOneOfMany(events: Events): void {
  if (state.warned || !hasSiblings()) return;
  state.warned = true;
  // After the app has had its chance to listen.
  queueMicrotask(() => events.warn('cluster', WARNING));
}
