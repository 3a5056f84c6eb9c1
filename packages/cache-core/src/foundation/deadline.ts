const LONGEST_TIMER = 2 ** 31 - 1;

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
    let settled = false;
    // After a busy event loop, timers run before sockets are read, so let a reply that has arrived be read
    // first.
    const expire = (): unknown => setImmediate(() => settled || reject(late()));
    const timer = setTimeout(expire, Math.min(milliseconds, LONGEST_TIMER));
    const settle = (): void => {
      settled = true;
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    };
    const abort = (): void => {
      settle();
      reject(signal?.reason as Error);
    };
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
    work.then(resolve, reject).then(settle, settle);
  });
}
