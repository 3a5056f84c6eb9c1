import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { aFunction, asError, checkOptions, either, isObject, rule } from '@x/cache-core/internal';
import { cachesByName } from '../common/named-caches.js';
import type { CommandConfig, ConfiguredDatabase } from './config.js';
import { UsageError } from './outcome.js';

const FILE_NAMES = ['x-cache.config.js', 'x-cache.config.cjs', 'x-cache.config.mjs'];

const isDatabase = (value: unknown): boolean =>
  typeof (value as Partial<ConfiguredDatabase> | undefined)?.refreshSchema === 'function';

const RULES = {
  caches: cachesByName,
  databases: rule(
    'an object of what queryCache() returned, by name',
    (value) => isObject(value) && Object.values(value).every(isDatabase),
  ),
  params: either(rule('what createParams() gives', isObject), aFunction),
};

function locate(given: string | undefined): string {
  const found = (given === undefined ? FILE_NAMES : [given]).filter((name) => name && existsSync(name));
  if (found.length > 1) throw new UsageError(`There are ${found.join(' and ')}: choose with --config`);
  if (found[0]) return found[0];
  if (given !== undefined) throw new UsageError(`There is no config file at "${given}"`);
  throw new UsageError(
    `There is no x-cache.config.js (or .cjs, .mjs) in ${process.cwd()}. ` +
      "Write one that exports the app's own caches, as { caches: { main: cache } }, or pass --config",
  );
}

async function evaluate(file: string): Promise<unknown> {
  const module = (await import(pathToFileURL(resolve(file)).href)) as Record<string, unknown>;
  let exported = 'default' in module ? module.default : { ...module };
  // CommonJS that was compiled from `export default`.
  if (isObject(exported) && exported.__esModule && 'default' in exported) exported = exported.default;
  return typeof exported === 'function' ? exported() : exported;
}

export async function loadConfig(given: string | undefined): Promise<CommandConfig> {
  const file = locate(given);
  const config = await evaluate(file).catch((error: unknown) => {
    throw new UsageError(`${file} failed to load: ${asError(error).stack}`);
  });
  try {
    checkOptions(file, config ?? null, RULES);
  } catch (error) {
    throw new UsageError(asError(error).message);
  }
  // A database that is down is reported by the commands that need it, and must not crash the others.
  Promise.resolve((config as CommandConfig).params).catch(() => undefined);
  return config as CommandConfig;
}

/** The things of those names in one section of the config; with no names, all of them. */
export function pick<T>(
  section: string,
  all: Readonly<Record<string, T>> = {},
  names?: readonly string[],
): [string, T][] {
  const known = Object.keys(all);
  if (known.length === 0) throw new UsageError(`The config exports no "${section}"`);
  return [...new Set(names ?? known)].map((name) => {
    if (known.includes(name)) return [name, all[name] as T];
    throw new UsageError(`"${name}" is not among the config's ${section}: ${known.join(', ')}`);
  });
}
