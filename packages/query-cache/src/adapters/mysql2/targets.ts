import { isObject, then } from '@x/cache-core/internal';
import { register, type Tracked, trackingOf } from '../drivers/registry.js';
import { TrackedModule } from '../drivers/tracked-module.js';
import { TrackedPool } from '../drivers/tracked-pool.js';
import { hasMethods, type Method } from '../hooks.js';
import { addMethods } from '../methods.js';
import type { TrackerOptions } from '../options.js';
import { trackConnection } from './connection.js';
import type { ClusterNode, Connection, Pool, PoolCluster } from './internals.js';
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
  hasMethods(value, 'of', '_getConnection') &&
  isObject(value._nodes) &&
  Array.isArray(value._serviceableNodeIds);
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
  const { _getConnection: getConnection } = cluster;
  const track = ({ pool }: ClusterNode): void => made.add(trackPool(pool, options).pool);
  Object.values(cluster._nodes).forEach(track);
  // The promise form would go round a hook on `add`.
  cluster._getConnection = (node: ClusterNode, callback: Method) => {
    if (!trackingOf(node.pool)) track(node);
    return getConnection.call(cluster, node, callback) as unknown;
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

/** The promise forms wrap a pool or connection anew each time, and the wrapper is what an app puts on a request. */
function trackWrappers(target: object, core: object, tracked: Tracked): void {
  const { promise } = core as { promise?: Method };
  if (promise && !Object.hasOwn(core, 'promise')) {
    const wrap: Method = (...args) => {
      const wrapper = promise.apply(core, args) as object;
      register(wrapper, tracked);
      trackWrappers(wrapper, core, tracked);
      return wrapper;
    };
    Object.assign(core, { promise: wrap });
  }
  const { getConnection } = target as { getConnection?: () => Promise<{ connection: object }> };
  if (!getConnection || Object.hasOwn(target, 'getConnection')) return;
  const lend = (): Promise<object> =>
    getConnection.call(target).then((lent) => {
      register(lent, trackingOf(lent.connection) as Tracked);
      return lent;
    });
  Object.assign(target, { getConnection: lend });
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
  trackWrappers(target, core as object, tracked);
  return target;
}

export const trackTarget = (target: object, options: TrackerOptions): object =>
  isModule(target) ? trackModule(target, options) : trackInPlace(target, options);
