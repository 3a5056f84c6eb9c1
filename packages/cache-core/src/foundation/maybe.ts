/**
 * A result that may be synchronous. A memory hit and a plain page miss use only these, and create no
 * promise.
 */
export type MaybePromise<T> = T | Promise<T>;

export function isPending<T>(value: T | PromiseLike<T>): value is Promise<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}

/** `promise.then(next)`, without the wait when the value is already there. */
export function then<T, R>(value: MaybePromise<T>, next: (value: T) => MaybePromise<R>): MaybePromise<R> {
  return isPending(value) ? value.then(next) : next(value);
}

export function all<T>(values: MaybePromise<T>[]): MaybePromise<T[]> {
  return values.some(isPending) ? Promise.all(values) : (values as T[]);
}

/** Runs `task`, and gives a throw and a rejection alike to `recover`. */
export function attempt<T>(task: () => MaybePromise<T>, recover: (error: unknown) => T): MaybePromise<T> {
  try {
    const result = task();
    return isPending(result) ? Promise.resolve(result).catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}
