import { isObject, then } from '@x/cache-core/internal';
import { register, type Tracked } from '../drivers/registry.js';
import { TrackedModule } from '../drivers/tracked-module.js';
import { TrackedPool } from '../drivers/tracked-pool.js';
import { hasMethods, type Method } from '../hooks.js';
import { addMethods } from '../methods.js';
import type { TrackerOptions } from '../options.js';
import { trackConnection } from './connection.js';
import type { Connection, Pool, PoolCluster } from './internals.js';
import { trackPool } from './pool.js';

type Module = Record<string, Method>;

const FACTORIES = ['createConnection', 'connect', 'createPool', 'createPoolCluster'].flatMap((name) => [
  name,
  `${name}Promise`,
]);

// The `mysql` and `mariadb` packages look much the same, but have none of these.
const isConnection = (value: unknown): value is Connection => hasMethods(value, 'addCommand', 'execute');
const isPool = (value: unknown): value is Pool =>
  hasMethods(value, 'getConnection', 'execute') && hasMethods(value._allConnections, 'get');
const isCluster = (value: unknown): value is PoolCluster =>
  hasMethods(value, 'add', 'of') && isObject(value._nodes) && Array.isArray(value._serviceableNodeIds);
const isModule = (value: unknown): value is Module =>
  hasMethods(value, 'createPool', 'createConnection', 'setMaxParserCache');

/** The promise forms wrap an object of the callback form. */
function coreOf(value: unknown): Connection | Pool | PoolCluster | undefined {
  const { connection, pool, poolCluster } = Object(value) as Record<string, unknown>;
  const candidates = isPromiseForm(value) ? [connection, pool, poolCluster] : [value];
  return candidates.find((each) => isConnection(each) || isPool(each) || isCluster(each));
}

const isPromiseForm = (value: unknown): boolean => hasMethods(value, 'Promise');

export const isTarget = (value: unknown): boolean => isModule(value) || coreOf(value) !== undefined;

function trackCluster(cluster: PoolCluster, options: TrackerOptions, made: TrackedModule): void {
  const { add } = cluster;
  const trackNodes = (): void => {
    for (const { pool } of Object.values(cluster._nodes)) made.add(trackPool(pool, options).pool);
  };
  trackNodes();
  cluster.add = (...args) => {
    add.apply(cluster, args);
    trackNodes();
  };
}

function trackModule(mysql: Module, options: TrackerOptions): object {
  const made = new TrackedModule('mysql', options);
  const track = (target: object): object => trackInPlace(target, options, made);
  const copy: Record<string, unknown> = { ...mysql };
  for (const name of FACTORIES) {
    const create = mysql[name];
    // A connection of the promise form comes as a promise.
    if (create) copy[name] = (...args: unknown[]) => then(create(...args) as object, track);
  }
  for (const name of ['Connection', 'Pool', 'PoolCluster']) {
    const Base = mysql[name];
    if (Base)
      copy[name] = new Proxy(Base, { construct: (...args) => track(Reflect.construct(...args) as object) });
  }
  if ('default' in copy) copy.default = copy;
  return addMethods(copy, made.report);
}

function trackInPlace(target: object, options: TrackerOptions, made?: TrackedModule): object {
  const core = coreOf(target);
  if (isCluster(core)) {
    const nodes = made ?? new TrackedModule('mysql', options);
    trackCluster(core, options, nodes);
    return addMethods(target, nodes.report);
  }
  const poolFor = ({ host, port, socketPath, database, user }: Connection['config']): TrackedPool =>
    made?.poolFor([host, port, socketPath, database, user]) ?? new TrackedPool('mysql', options);
  const tracked: Tracked = isPool(core)
    ? trackPool(core, options)
    : trackConnection(core as Connection, () => poolFor((core as Connection).config));
  made?.add(tracked.pool);
  tracked.pool.trackAgain(options);
  register(target, tracked);
  return target;
}

export const trackTarget = (target: object, options: TrackerOptions): object =>
  isModule(target) ? trackModule(target, options) : trackInPlace(target, options);
