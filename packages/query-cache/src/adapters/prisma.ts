import { AsyncResource } from 'node:async_hooks';
import { type Core, dependOn, type Refusal, runningScope } from '@x/cache-core/internal';
import type { QueryTracker } from '../tracking/tracker.js';
import { hasMethods, inThisContext, type Method } from './hooks.js';

interface Request {
  readonly transaction?: { readonly kind: string };
}

interface BatcherOptions {
  /** Requests of one tick with the same key become one query. */
  batchBy(request: Request): string | undefined;
  singleLoader: Method;
  batchLoader: Method;
}

/** What the hook relies on in Prisma's client. It is outside Prisma's types, so the tests hold Prisma to it. */
export interface PrismaClient {
  $extends(extension: object): unknown;
  readonly _engine?: { readonly name?: string };
  readonly _engineConfig?: { readonly adapter?: { readonly externalPool?: unknown } };
  readonly _requestHandler: {
    readonly dataloader: { readonly options: BatcherOptions };
    /** Makes values from the engine's answer. */
    unpack(answer: object, path: string[]): unknown;
  };
}

export function isPrismaClient(value: unknown): value is PrismaClient {
  const handler = (value as Partial<PrismaClient> | undefined)?._requestHandler;
  return (
    hasMethods(handler, 'unpack') &&
    hasMethods(handler.dataloader?.options, 'batchBy', 'singleLoader', 'batchLoader')
  );
}

const RUST_ENGINE: Refusal = {
  reason: 'untracked-read',
  warning:
    "A result is not stored: it used Prisma's Rust engine, whose queries can't be told apart by caller. Set " +
    'engineType = "client" in the generator block of schema.prisma',
};

const hooked = new WeakSet<object>();
const scopeNumbers = new WeakMap<object, number>();
let scopesSeen = 0;

function numberOf(scope: object): number {
  if (!scopeNumbers.has(scope)) scopeNumbers.set(scope, ++scopesSeen);
  return scopeNumbers.get(scope) as number;
}

/**
 * Prisma joins the `findUnique` calls of one tick into one query, and sends every batch in the async context
 * of the first caller. This keeps each scope's calls in a batch of their own, and sends it in that scope.
 * The Rust engine loses the context again before it reaches the pool, so what is read through it is refused.
 */
export function separateBatches(client: PrismaClient, pool: { readonly tracker: QueryTracker }): void {
  const { options } = client._requestHandler.dataloader;
  const keepsContext = client._engine?.name === 'ClientEngine';
  if (hooked.has(options)) return;
  hooked.add(options);
  const { batchBy, singleLoader, batchLoader } = options;
  const callers = new WeakMap<Request, AsyncResource>();
  options.batchBy = (request) => {
    if (!keepsContext && pool.tracker.reads.scope)
      dependOn(pool.tracker.database.core, [], 'query', RUST_ENGINE);
    const key = batchBy(request);
    if (!key) return key;
    callers.set(request, new AsyncResource('x-cache'));
    const scope = runningScope();
    // The calls of `$transaction([…])` are one transaction because they are one batch.
    return scope && request.transaction?.kind !== 'batch' ? `${key} ${numberOf(scope)}` : key;
  };
  options.singleLoader = (request: Request) =>
    inThisContext(singleLoader, callers.get(request))(request) as unknown;
  options.batchLoader = (requests: [Request]) =>
    inThisContext(batchLoader, callers.get(requests[0]))(requests) as unknown;
}

/** Each generated client has a `Decimal` of its own, so the client is made to give one. */
export function registerDecimal({ _requestHandler: handler }: PrismaClient, { types }: Core): void {
  const sample = handler.unpack({ result: { $type: 'Decimal', value: '0' } }, []) as object;
  const Decimal = sample.constructor as new (text: string) => { valueOf(): string };
  if (!hasMethods(sample, 'toFixed')) return;
  // Unlike `toString`, `valueOf` keeps the sign of zero.
  types.register('prisma.Decimal', {
    class: Decimal,
    encode: (decimal: InstanceType<typeof Decimal>) => decimal.valueOf(),
    decode: (text: string) => new Decimal(text),
  });
}
