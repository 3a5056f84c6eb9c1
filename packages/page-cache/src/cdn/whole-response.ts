import type { ServerResponse } from 'node:http';
import { isPending, type MaybePromise } from '@x/cache-core/internal';
import { interceptHere } from '@x/cache-core/internal/web';

/** What shows that a response has been sent. Express asks `headersSent` before it closes the socket on an error. */
const TELLING = ['headersSent', 'setHeader', 'setHeaders', 'appendHeader', 'removeHeader'];

/**
 * Calls `send` once `work` is done. To the app the response has been sent already, so it goes at once if the app
 * could notice otherwise, as when a 404 handler runs after it.
 */
function holdUntil(res: ServerResponse, work: Promise<unknown>, send: () => void): void {
  const { statusCode } = res;
  const before = TELLING.map((name) => [name, Object.getOwnPropertyDescriptor(res, name)] as const);
  let isHeld = true;
  const release = (): void => {
    if (!isHeld) return;
    isHeld = false;
    for (const [name, own] of before)
      if (own) Object.defineProperty(res, name, own);
      else Reflect.deleteProperty(res, name);
    res.statusCode = statusCode;
    send();
  };
  for (const name of TELLING) {
    const get = (): unknown => (release(), Reflect.get(res, name));
    const set = (value: unknown): unknown => (release(), Reflect.set(res, name, value));
    Object.defineProperty(res, name, { get, set, configurable: true });
  }
  work.then(release).catch((error: unknown) => res.destroy(error as Error));
}

/**
 * Runs `task` if the response is ended before any of it has been sent, and holds it back until that is done.
 * A response that streams is never held. `task` must not fail.
 */
export function beforeWholeResponse(res: ServerResponse, task: () => MaybePromise<unknown>): void {
  let state: 'open' | 'held' | 'through' = 'open';
  const passes = (): boolean => state !== 'held' && Boolean((state = 'through'));
  interceptHere(res, (below) => ({
    head: () => void (passes() && below.head()),
    flush: () => void (passes() && below.flush()),
    write: (chunk, done) => passes() && below.write(chunk, done),
    end(chunk, done) {
      const work = state === 'open' && !res.headersSent ? task() : undefined;
      if (!isPending(work)) return void (passes() && below.end(chunk, done));
      state = 'held';
      holdUntil(res, work, () => {
        state = 'through';
        below.end(chunk, done);
      });
    },
  }));
}
