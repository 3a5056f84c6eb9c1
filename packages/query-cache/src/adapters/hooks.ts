import { AsyncResource } from 'node:async_hooks';
import { isObject } from '@x/cache-core/internal';

/** Any function of a driver's. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the drivers' signatures differ by version
export type Method = (this: any, ...args: any[]) => any;

export const hasMethods = (value: unknown, ...names: string[]): value is Record<string, unknown> =>
  isObject(value) && names.every((name) => typeof value[name] === 'function');

/**
 * Makes a callback run in the current async context. A driver calls it in that of its socket, or of whoever
 * freed a connection, and the reads that it goes on to make would reach the wrong scope.
 * `AsyncResource.bind` does the same, but takes several times as long.
 */
export function inThisContext(callback: Method, context = new AsyncResource('x-cache')): Method {
  return function (...args) {
    return context.runInAsyncScope(callback, this, ...args);
  };
}
