import { asOwnStatement, isPending, type MaybePromise, then } from '@x/cache-core/internal';
import { inThisContext, type Method } from '../hooks.js';

/**
 * Calls a method of the driver, and lets its caller go on only after `after`, which must not reject. Up to
 * version 4 the last argument may be a callback; `firstCallback` is the earliest place for one. The driver's
 * methods call one another, so meanwhile they are not tracked.
 */
export function around(
  target: object,
  method: Method,
  args: unknown[],
  after: (error?: unknown) => MaybePromise<unknown>,
  firstCallback = 0,
): unknown {
  const last = args.findLastIndex((argument) => argument !== undefined);
  if (last >= firstCallback && typeof args[last] === 'function') {
    const callback = args[last] as Method;
    args[last] = inThisContext((...answer: unknown[]) => {
      void then(after(answer[0]), () => process.nextTick(callback, ...answer));
    });
  }
  const result: unknown = asOwnStatement(() => method.apply(target, args));
  if (!isPending(result)) return result;
  return result.then(
    (value) => then(after(), () => value),
    (error: unknown) =>
      then(after(error), () => {
        throw error;
      }),
  );
}

const patched = new WeakSet<object>();

/**
 * Wraps those methods of an object's class that it has, once. Collections and cursors are made all the time,
 * also before a client is tracked, so it is their classes that are changed.
 */
export function patchClassOf(
  instance: object,
  wrappers: () => [PropertyKey, (method: Method) => Method][],
): void {
  const prototype = Object.getPrototypeOf(instance) as Record<PropertyKey, Method | undefined>;
  if (patched.has(prototype)) return;
  patched.add(prototype);
  for (const [name, wrap] of wrappers()) {
    const method = prototype[name];
    if (typeof method !== 'function') continue;
    // Mongoose copies the enumerable methods of a collection.
    const enumerable = Object.prototype.propertyIsEnumerable.call(prototype, name);
    Object.defineProperty(prototype, name, {
      value: wrap(method),
      enumerable,
      configurable: true,
      writable: true,
    });
  }
}
