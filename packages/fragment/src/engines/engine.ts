import { asError, checkValue, currentScope, rule } from '@x/cache-core/internal';
import { contextIn, currentContext, scopeFor } from '../cache/context.js';
import { VIEW_FUNCTIONS } from '../templates/locals.js';
import { Render } from '../templates/render.js';
import type { Body } from '../templates/run.js';

/** A view engine, for Express's `app.engine()`. */
export type ViewEngine = (
  path: string,
  locals: object,
  done: (error: Error | null, html?: string) => void,
) => void;

/** What Express gives an engine. */
export interface Locals extends Record<string, unknown> {
  /** Whether the view cache is on. */
  cache?: boolean;
  settings?: { views?: string | string[]; 'view engine'?: string; 'view options'?: object };
}

/** Throws unless `given` has these methods. */
export function checkEngine(owner: string, given: unknown, takes: string, methods: readonly string[]): void {
  const hasMethods = (value: unknown): boolean =>
    methods.every((name) => typeof (value as Record<string, unknown> | undefined)?.[name] === 'function');
  checkValue(owner, 'the first argument', given, rule(takes, hasMethods));
}

/** Makes an engine. `prepare` is called once per render, and returns a function that runs the template. */
export function viewEngine(prepare: (path: string, locals: Locals, view: unknown) => Body): ViewEngine {
  return function render(this: unknown, path, given, done) {
    const result = async (): Promise<string> => {
      const locals: Locals = { ...VIEW_FUNCTIONS, ...given };
      const context = contextIn(locals._locals) ?? currentContext();
      const scope = context ? scopeFor(context) : currentScope();
      return new Render(context, scope, locals, prepare(path, locals, this)).result();
    };
    // Not in the promise's own callback, where an error thrown by `done` would be a rejection.
    result().then(
      (html) => process.nextTick(done, null, html),
      (error: unknown) => process.nextTick(done, asError(error)),
    );
  };
}
