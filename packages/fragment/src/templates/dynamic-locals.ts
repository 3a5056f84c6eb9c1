import type { ServerResponse } from 'node:http';
import {
  currentScope,
  isObject,
  isUnwatched,
  type Refusal,
  type RequestContext,
  type Scope,
  scopeOf,
  unwatched,
} from '@x/cache-core/internal';
import { asOwnHelper, LOCAL_HOLE } from '@x/cache-core/internal/web';
import type { FragmentContext } from '../cache/context.js';
import type { HoleFunction } from '../cache/options.js';
import { placeHole } from './dynamic.js';

type Locals = Record<string, unknown>;
type Rendering = ServerResponse & { locals?: Locals; render?: (...args: unknown[]) => unknown };

/** What a dynamic local that has a value gives to the code that reads inputs. */
const NOT_EMPTY = 'dynamic';

/** The real values of each response's dynamic locals. */
const realValues = new WeakMap<ServerResponse, Locals>();
/** One function for each name, so that several middlewares on one cache agree on it. */
const holes = new Map<string, HoleFunction>();

/** The functions that fill the holes of these locals, by hole name. */
export function holesForLocals(names: readonly string[]): Record<string, HoleFunction> {
  for (const name of names.filter((each) => !holes.has(each))) {
    holes.set(name, (_req, res: Rendering, ...args: unknown[]) => {
      const real = realValues.get(res);
      const value = (real && name in real ? real : res.locals)?.[name];
      return typeof value === 'function' ? value.apply(res.locals, args) : value;
    });
  }
  return Object.fromEntries(names.map((name) => [LOCAL_HOLE + name, holes.get(name) as HoleFunction]));
}

const isCaching = (scope: Scope | undefined): boolean =>
  scope?.caches === true && (scope.kind === 'page' || scope.kind === 'fragment');

/**
 * Makes each of these locals give a hole's marker in place of its value: to views, and to the code of a page or
 * fragment that is being stored. Any other code, such as a check of the token, gets the value.
 */
export function makeLocalsDynamic(context: FragmentContext, names: readonly string[]): void {
  const res: Rendering = context.request.res;
  const { locals, render } = res;
  if (!isObject(locals)) return;
  const real = realValues.get(res) ?? {};
  realValues.set(res, real);

  // Express copies the locals for a view at once, before any fragment in it has begun.
  let isCopying = false;
  const copying = (...args: unknown[]): unknown => {
    isCopying = true;
    try {
      return render?.apply(res, args);
    } finally {
      isCopying = false;
    }
  };
  if (render) res.render = copying;
  const wantsMarker = (): boolean => {
    const scope = currentScope();
    return isCopying ? scope?.kind !== 'detached' : isCaching(scope);
  };
  for (const name of names) if (!(name in real)) defineLocal(context, { locals, real }, name, wantsMarker);
}

function defineLocal(
  context: FragmentContext,
  { locals, real }: Record<'locals' | 'real', Locals>,
  name: string,
  wantsMarker: () => boolean,
): void {
  const { core, request } = context;
  /** The page that was being recorded when the value was set. A hit on it would skip the code that sets it. */
  let tooLateFor = recordedPage(request);
  const marker = (...args: unknown[]): string => {
    tooLateFor?.dependencies.refuse(lateLocal(name));
    return placeHole(context, LOCAL_HOLE + name, args);
  };
  const get = (): unknown => {
    const value = real[name];
    if (typeof value === 'object' && value !== null) {
      core.events.warn(
        'dynamic-local',
        `locals.${name} is in dynamicLocals, but is neither text nor a function. It is left as it is`,
      );
      return value;
    }
    if (!value || value === true) return value;
    if (isUnwatched()) return NOT_EMPTY;
    if (!wantsMarker()) return value;
    return typeof value === 'function' ? marker : marker();
  };
  const set = (value: unknown): void => {
    real[name] = value;
    tooLateFor = recordedPage(request);
    // It is hidden until it is set, so that `res.locals` has the keys that it would have had.
    if (!Object.prototype.propertyIsEnumerable.call(locals, name))
      Object.defineProperty(locals, name, { enumerable: true });
  };
  const enumerable = name in locals;
  real[name] = unwatched(() => locals[name]);
  Object.defineProperty(locals, name, { get: asOwnHelper(get), set, enumerable, configurable: true });
}

function recordedPage({ req }: RequestContext): Scope | undefined {
  const scope = scopeOf(req);
  return scope?.inputs && scope.isOpen ? scope : undefined;
}

const lateLocal = (name: string): Refusal => ({
  reason: 'late-local',
  warning: `A page is not stored: its dynamic local "${name}" is set after the page cache, so a hit would lack it. Mount fragmentCache(), and the middleware that sets it, before pageCache()`,
});
