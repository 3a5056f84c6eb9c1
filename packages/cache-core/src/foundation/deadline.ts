const LONGEST_TIMER = 2 ** 31 - 1;

/** A load or a hole has outlasted the limit that the app gave it. */
export class TimeoutError extends Error {
  override readonly name = 'TimeoutError';
}

/** Who is told how some work has ended. It is emptied once nobody waits. */
interface Awaiting<T> {
  resolve?: ((value: T) => void) | undefined;
  reject?: ((error: unknown) => void) | undefined;
}

// A function of its own, so that work which never ends holds on to `awaiting` and nothing else.
function forward<T>(work: PromiseLike<T>, awaiting: Awaiting<T>): void {
  work.then(
    (value) => awaiting.resolve?.(value),
    (error: unknown) => awaiting.reject?.(error),
  );
}

/**
 * Settles as `work` does, or rejects: with `late()` after `milliseconds`, or with the reason of `signal` when
 * that aborts. The work itself goes on.
 */
export function within<T>(
  work: PromiseLike<T>,
  milliseconds: number,
  late: () => Error,
  signal?: AbortSignal,
): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const awaiting: Awaiting<T> = {
      resolve: (value) => (stop(), resolve(value)),
      reject: (error) => (stop(), reject(error as Error)),
    };
    // After a busy event loop, timers run before sockets are read, so let a reply that has arrived be read
    // first.
    const expire = (): unknown => setImmediate(() => awaiting.reject?.(late()));
    const timer =
      milliseconds === Infinity ? undefined : setTimeout(expire, Math.min(milliseconds, LONGEST_TIMER));
    const abort = (): void => awaiting.reject?.(signal?.reason);
    const stop = (): void => {
      awaiting.resolve = awaiting.reject = undefined;
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    };
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
    forward(work, awaiting);
  });
}
