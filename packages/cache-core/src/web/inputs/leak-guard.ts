import type { IncomingMessage } from 'node:http';
import { LIMITS } from '../../foundation/limits.js';
import { all, attempt, type MaybePromise, then } from '../../foundation/maybe.js';
import { unwatched } from '../../scope/request.js';
import { Scope } from '../../scope/scope.js';
import { canonical, isPlain } from '../../storage/canonical.js';
import { credentialsOf } from '../credentials.js';
import { factorNamed, type FactorSource } from '../factors.js';
import { answersLater } from '../key-functions.js';
import { variesBySession } from '../sessions.js';
import { COOKIE_HEADER, isOfVisitor, nameOfInput } from './paths.js';
import { InputReader } from './reader.js';
import { Recorder } from './recorder.js';

/** What an entry's key says about the visitor. */
export interface DeclaredKey {
  readonly cache: FactorSource;
  /** Functions of the request that made the key: `variations`, or the digest of a partial's locals. */
  readonly functions: readonly unknown[];
  /** The entry's `variations`, if they are values. */
  readonly values?: unknown;
}

type KeyFunction = (req: IncomingMessage) => unknown;

/** What each function has been seen to read of a visitor. */
const readsOfFunction = new WeakMap<object, Set<string>>();

const ADVICE =
  'Show it through a hole (dynamic()), put it in the key with varyBy, a variations function or varyBySession, or ' +
  "let shared: 'auto' key the page by it. If it cannot change the result, set leakGuard: false";

function functionsOf({ cache, functions }: DeclaredKey, { dependencies }: Scope): KeyFunction[] {
  const factors = Array.from(dependencies.factors.keys(), (id) => factorNamed(cache, id));
  return [...functions, ...factors].filter((each): each is KeyFunction => typeof each === 'function');
}

/** Runs a key function once more, in a scope of its own, to see what it reads. A hit runs it unwatched. */
function learnReads(read: KeyFunction, { request, rules }: InputReader): MaybePromise<void> {
  const recorder = new Recorder(new InputReader(request, { ...rules, visitor: 'keyed' }), false);
  const scope = new Scope({ kind: 'detached', request });
  scope.listener = recorder;
  // An object that goes into a key whole, such as `req.session.filters`, has all its fields read.
  const readAll = (): unknown => then(read(request.req), (answer) => canonical(answer));
  const running = attempt(
    () => scope.run(() => unwatched(readAll, false)),
    () => undefined,
  );
  return then(running, () => {
    unwatched(() => recorder.settle());
    recorder.stop();
    const paths = [...(readsOfFunction.get(read) ?? []), ...recorder.inputs.keys()].filter(isOfVisitor);
    readsOfFunction.set(read, new Set(paths.slice(-LIMITS.inputsPerEntry)));
  });
}

/** Call it before a render. A verdict can't wait, so the functions that answer later are run beforehand. */
export function learnSlowKeyFunctions(
  key: DeclaredKey,
  scope: Scope,
  reader: InputReader,
): MaybePromise<unknown> {
  if (reader.rules.visitor !== 'refused') return undefined;
  const slow = functionsOf(key, scope).filter(answersLater);
  if (slow.length === 0 || !credentialsOf(reader.request.req, reader.rules.credentials)) return undefined;
  return all(slow.map((read) => unwatched(() => learnReads(read, reader))));
}

function holds(data: unknown, value: unknown): boolean {
  if (typeof data !== 'object' || data === null) return data === value;
  return (Array.isArray(data) || isPlain(data)) && Object.values(data).some((part) => holds(part, value));
}

/**
 * For `shared: true` and fragments: the first value of the visitor's that was read although the app didn't
 * declare it, followed as deep as it went. What it did declare is keyed like any other input, so a factor
 * that reads more than it tells apart is no leak.
 */
export function undeclaredRead(
  { inputs, reader }: Recorder,
  key: DeclaredKey,
  scope: Scope,
): string | undefined {
  let paths = [...inputs]
    .filter(([path, { isRead, hasValue }]) => isRead && hasValue && isOfVisitor(path))
    .map(([path]) => path);
  if (paths.length === 0 || variesBySession(scope)) return undefined;

  // As in `variations: [user.role]`, which also read `req.user` on the way.
  const amongValues = [...inputs]
    .filter(([, { primitive }]) => primitive && holds(key.values ?? [], primitive[0]))
    .map(([path]) => path);
  paths = paths.filter((path) => !amongValues.some((each) => `${each}.`.startsWith(`${path}.`)));
  for (const read of functionsOf(key, scope)) {
    const isUnknown = (path: string): boolean => !readsOfFunction.get(read)?.has(path);
    if (paths.some(isUnknown) && !answersLater(read)) void learnReads(read, reader);
    paths = paths.filter(isUnknown);
  }
  return paths.reduce<string | undefined>(
    (found, path) => (found === undefined || path.startsWith(`${found}.`) ? path : found),
    undefined,
  );
}

export function leakWarning(entry: string, path: string, place: string | undefined): string {
  const name = path === COOKIE_HEADER ? 'req.headers.cookie' : nameOfInput(path);
  return `The ${entry} is not stored: it reads ${name} outside a hole${place ? ` (at ${place})` : ''}. ${ADVICE}`;
}
