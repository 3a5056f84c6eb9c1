import type { IncomingMessage } from 'node:http';
import { types } from 'node:util';
import { attempt, isPending, then } from '../../foundation/maybe.js';
import { processWide } from '../../foundation/process-wide.js';
import { canonical } from '../../storage/canonical.js';
import { makingKey } from './listener.js';
import { unwatched } from './property-watcher.js';
import { VisitorWatch } from './visitor-watch.js';

/** The paths that went into a key, or a way to find them out. */
type KeyReads = Set<string> | (() => void);

const readsByRequest = processWide('key-reads', () => new WeakMap<IncomingMessage, Map<unknown, KeyReads>>());
const answersLater = new WeakSet<object>();

function keyReadsIn(req: IncomingMessage): Map<unknown, KeyReads> {
  let byOwner = readsByRequest.get(req);
  if (!byOwner) readsByRequest.set(req, (byOwner = new Map<unknown, KeyReads>()));
  return byOwner;
}

// The caller has reported a function that fails, or answers what is not plain data.
const unequalToAll = (): symbol => Symbol();
const textOf = (answer: unknown): unknown => attempt<unknown>(() => canonical(answer), unequalToAll);

/** Runs a task that makes a key, and notes under `owner` what it reads of the visitor. */
export function readForKey<T>(
  request: { req: IncomingMessage } | undefined,
  owner: unknown,
  task: () => T,
): T {
  if (!request) return task();
  const { req } = request;
  const watch = VisitorWatch.of(req);
  const reads = new Set<string>();
  const making = { req, open: true, listener: { note: (path: string) => void reads.add(path) } };
  const stop = (): void => {
    making.open = false;
    watch.stop();
  };
  keyReadsIn(req).set(owner, reads);
  watch.start();
  let answer: T | undefined;
  try {
    return (answer = makingKey.run(making, task));
  } finally {
    if (isPending(answer)) answer.then(stop, stop);
    else stop();
  }
}

// An object that goes into a key whole, such as `req.session.filters`, has all its fields read.
function callWatched<Req extends IncomingMessage>(read: (req: Req) => unknown, req: Req): unknown {
  return readForKey({ req }, read, () => then(read(req), (answer) => (textOf(answer), answer)));
}

/**
 * Calls a function whose answer goes into a key: variations, a factor or an identity.
 *
 * Watching costs about as much as a whole page hit. So a synchronous function runs unwatched, and once
 * more, watched, only if a miss goes on to read the visitor.
 */
export function callKeyFunction<Req extends IncomingMessage>(read: (req: Req) => unknown, req: Req): unknown {
  if (types.isAsyncFunction(read) || answersLater.has(read)) return callWatched(read, req);
  const answer = unwatched(() => read(req));
  if (isPending(answer)) answersLater.add(read);
  keyReadsIn(req).set(read, () => {
    const again = attempt(() => callWatched(read, req), unequalToAll);
    // The request has changed since, so what it reads now is not what the key holds.
    if (!isPending(again) && unwatched(() => textOf(again) !== textOf(answer))) keyReadsIn(req).delete(read);
  });
  return answer;
}

/** What `owner` read of this request's visitor to make a key. An entry under that key may read it too. */
export function readsOf(req: IncomingMessage, owner: unknown): ReadonlySet<string> | undefined {
  const byOwner = keyReadsIn(req);
  const known = byOwner.get(owner);
  if (typeof known !== 'function') return known;
  known();
  return byOwner.get(owner) as Set<string> | undefined;
}
