import type { ConnectionOptions } from 'node:tls';
import {
  aBoolean,
  aCount,
  checkOptions,
  checkValue,
  either,
  isObject,
  required,
  rule,
} from '../../foundation/check.js';
import { aTimeout } from '../../foundation/duration.js';

/** `'host'`, `'host:port'` or `'[::1]:port'`, or the same with a weight. */
export type MemcachedServer =
  | string
  | {
      host: string;
      /** Default: 11211. */
      port?: number;
      /** Its share of the keys, in proportion to the other servers' weights. Default: 1. */
      weight?: number;
    };

export interface MemcachedStoreOptions {
  /** A list, or addresses with commas between them. Give every process the same ones, in any order. */
  servers: string | readonly MemcachedServer[];
  /** Keeps apart apps that share some of their servers, but not all. Default: `'x-cache'`. */
  namespace?: string;
  /** How long a silent server has until it counts as gone, in milliseconds or as text. Default: 1000. */
  serverTimeout?: number | string;
  /** `true`, or options for `tls.connect`. Default: `false`. */
  tls?: boolean | ConnectionOptions;
}

export interface Endpoint {
  readonly address: string;
  readonly host: string;
  readonly port: number;
  readonly weight: number;
}

const OWNER = 'memcachedStore()';
const DEFAULT_PORT = 11211;
const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?$/i;
const matching = (pattern: RegExp) => (value: unknown) => typeof value === 'string' && pattern.test(value);

export const RULES = {
  servers: required(
    rule(
      "a list of servers, such as ['10.0.0.1:11211', { host: '10.0.0.2', weight: 2 }]",
      (value) => (typeof value === 'string' || Array.isArray(value)) && value.length > 0,
    ),
  ),
  namespace: rule('up to 64 letters, digits, dots, dashes and underscores', matching(/^[\w.-]{1,64}$/)),
  serverTimeout: aTimeout,
  tls: either(aBoolean, rule('options for tls.connect', isObject)),
};

const aServer = either(rule("'host:port'", matching(ADDRESS)), rule('{ host, port, weight }', isObject));
const SERVER_RULES = {
  host: required(rule('a host name or an IP address', matching(/^([\w.-]+|[\da-f]*:[\da-f]*:[\da-f:.]+)$/i))),
  port: rule('a port number', (value) => aCount.accepts(value) && Number(value) < 65_536),
  weight: rule('a number above 0', (value) => Number.isFinite(value) && Number(value) > 0),
};

function parse(address: string): Exclude<MemcachedServer, string> {
  const [, ipv6, name, port = DEFAULT_PORT] = ADDRESS.exec(address) ?? [];
  return { host: (ipv6 ?? name) as string, port: Number(port) };
}

function endpointOf(server: MemcachedServer): Endpoint {
  checkValue(OWNER, 'each of the "servers"', server, aServer);
  const fields = typeof server === 'string' ? parse(server) : server;
  checkOptions(`${OWNER}, in "servers"`, fields, SERVER_RULES);
  const { host, port = DEFAULT_PORT, weight = 1 } = fields;
  return { host, port, weight, address: `${host.includes(':') ? `[${host}]` : host}:${port}`.toLowerCase() };
}

/** The servers, checked, and in one order for every process. */
export function endpointsOf(servers: MemcachedStoreOptions['servers']): Endpoint[] {
  const list = typeof servers === 'string' ? servers.split(',').map((each) => each.trim()) : servers;
  const endpoints = list.map(endpointOf).sort((one, other) => (one.address < other.address ? -1 : 1));
  const repeated = endpoints.find(({ address }, index) => address === endpoints[index + 1]?.address);
  if (repeated)
    throw new TypeError(`${OWNER}: "servers" names ${repeated.address} twice. Give it a weight instead`);
  return endpoints;
}
