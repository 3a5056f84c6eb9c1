import { isPending } from '../maybe.js';
import type { RequestContext } from '../scope/request-context.js';
import { keyListener, VisitorWatch } from './visitor-watch.js';

/**
 * Runs a factor or a `variations` function, and notes under `owner` what it reads of the visitor.
 * That much is in the key, so an entry with that key may read it too.
 */
export function readForKey<T>(request: RequestContext | undefined, owner: unknown, task: () => T): T {
  if (!request) return task();
  const watch = VisitorWatch.of(request);
  const reads = new Set<string>();
  const listener = { request, open: true, note: (path: string) => void reads.add(path) };
  const stop = (): void => {
    listener.open = false;
    watch.stop();
  };
  watch.keyReads.set(owner, reads);
  watch.start();
  let answer: T | undefined;
  try {
    return (answer = keyListener.run(listener, task));
  } finally {
    if (isPending(answer)) answer.then(stop, stop);
    else stop();
  }
}
