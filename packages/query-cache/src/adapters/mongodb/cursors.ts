import type { EventEmitter } from 'node:events';
import {
  asOwnStatement,
  currentScope,
  isOwnStatement,
  type MaybePromise,
  type Scope,
  then,
  tick,
} from '@x/cache-core/internal';
import { inThisContext, type Method } from '../hooks.js';
import type { Call } from './call.js';
import { type Operation, untracked } from './operation.js';
import { around, patchClassOf } from './patching.js';

interface CursorState {
  readonly call: Call;
  /** When it was first read, in logical time. */
  begunAt?: number | undefined;
  /** The last scope that read it, and what a read in that scope waits for. */
  last?: { readonly scope: Scope | undefined; readonly after: () => MaybePromise<unknown> } | undefined;
}

type Wrapper = (method: Method, cursor: object, state: CursorState, args: unknown[]) => unknown;

const BEGUN_EARLIER = untracked('read on from a MongoDB cursor that had begun before it');

const states = new WeakMap<object, CursorState>();

/** A cursor may be made in one scope and read in others, each of which depends on its query. */
function startReading(
  state: CursorState,
  { canWait = true } = {},
): (error?: unknown) => MaybePromise<unknown> {
  const scope = currentScope();
  const begunAt = (state.begunAt ??= tick());
  if (state.last && state.last.scope === scope) return state.last.after;
  const after = state.call.start((operation, { since }): Operation => {
    if (begunAt < since) return { refusal: BEGUN_EARLIER };
    if (canWait || !operation.reads) return operation;
    // Nothing can wait for the catalogue, which tells what is behind a view.
    const [db, ...others] = new Set(operation.reads.map((read) => read.db));
    const refusal =
      others.length > 0 ? untracked('streamed from several MongoDB databases') : operation.refusal;
    return db === undefined ? operation : { readsAll: db, refusal };
  });
  state.last = { scope, after };
  return after;
}

const awaiting: Wrapper = (method, cursor, state, args) => around(cursor, method, args, startReading(state));

/** The driver may call it at once, within a call during which nothing is tracked. */
const asAppCode = (callback: unknown): unknown =>
  typeof callback === 'function'
    ? (...args: unknown[]) => asOwnStatement(() => callback(...args) as unknown, false)
    : callback;

const iterating: Wrapper = (method, cursor, state, [visit, ...rest]) => {
  const args = [typeof visit === 'function' ? inThisContext(asAppCode(visit) as Method) : visit, ...rest];
  const after = startReading(state);
  // The caller may go on with the first document that it is shown, so the read is noted before that.
  return then(after(), () => around(cursor, method, args, after, 1));
};

const streaming: Wrapper = (method, cursor, state, args) => {
  const after = startReading(state, { canWait: false });
  const bound = args.map((each) => (typeof each === 'function' ? inThisContext(each as Method) : each));
  const stream = method.apply(cursor, bound) as Partial<EventEmitter> | undefined;
  if (stream?.emit) stream.emit = inThisContext(stream.emit);
  stream?.once?.('end', () => void after());
  return stream;
};

const looping: Wrapper = async function* (method, cursor, state) {
  const after = startReading(state);
  const documents = method.call(cursor) as AsyncIterator<unknown>;
  // The caller may leave the loop without closing it. An aggregation has written only by its end.
  await after();
  try {
    yield* { [Symbol.asyncIterator]: () => documents };
  } finally {
    await after();
  }
};

/** For a method that changes the query. */
const changing =
  (change: (state: CursorState, argument: unknown) => void): Wrapper =>
  (method, cursor, state, args) => {
    change(state, args[0]);
    state.last = undefined;
    return method.apply(cursor, args) as unknown;
  };

const withOption = (name: string): Wrapper =>
  changing(({ call }, value) => (call.options = { ...call.options, [name]: value ?? true }));

const WRAPPERS: [PropertyKey, Wrapper][] = [
  ...['next', 'tryNext', 'hasNext', 'toArray', 'count', 'explain'].map((name): [string, Wrapper] => [
    name,
    awaiting,
  ]),
  ['forEach', iterating],
  ['map', (method, cursor, _, [transform]) => method.call(cursor, asAppCode(transform)) as unknown],
  ...['stream', 'transformStream', 'each'].map((name): [string, Wrapper] => [name, streaming]),
  [Symbol.asyncIterator, looping],
  ['filter', changing(({ call }, filter) => (call.args = [filter]))],
  ['addQueryModifier', changing(({ call }) => (call.args = []))],
  ['collation', withOption('collation')],
  ['withReadPreference', withOption('readPreference')],
  ['setReadPreference', withOption('readPreference')],
  ['rewind', changing((state) => (state.begunAt = undefined))],
  ['clone', (method, cursor, { call }) => trackCursor(method.call(cursor) as object, call.copy())],
];

export function trackCursor(cursor: object, call: Call): object {
  // An aggregation's cursor has methods that add stages.
  const { pipeline, operation } = cursor as { pipeline?: unknown; operation?: { pipeline?: unknown } };
  const stages = pipeline ?? operation?.pipeline;
  if (Array.isArray(stages)) call.args = [stages];
  states.set(cursor, { call });
  patchClassOf(cursor, () =>
    WRAPPERS.map(([name, wrapper]) => [
      name,
      (method) =>
        function (this: object, ...args) {
          const state = isOwnStatement() ? undefined : states.get(this);
          return state ? wrapper(method, this, state, args) : (method.apply(this, args) as unknown);
        },
    ]),
  );
  return cursor;
}
