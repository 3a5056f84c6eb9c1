import type { ServerResponse } from 'node:http';
import { isPending, type MaybePromise } from '@x/cache-core/internal';
import { interceptHere } from '@x/cache-core/internal/web';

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
      // To the app it has been sent. A later `next()` must not put a 404 in its place.
      Object.defineProperty(res, 'headersSent', { value: true, configurable: true });
      const release = (): void => {
        state = 'through';
        Reflect.deleteProperty(res, 'headersSent');
        below.end(chunk, done);
      };
      work.then(release).catch((error: unknown) => res.destroy(error as Error));
    },
  }));
}
