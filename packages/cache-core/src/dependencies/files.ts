import type { Dirent } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { aBoolean, aFunction, aName, checkValue, either, isObject, rule } from '../foundation/check.js';
import { warnOfSurplus } from '../foundation/surplus.js';
import { digest } from '../storage/canonical.js';
import { type Dependency, DEPENDENCY_RULES, type DependencyOptions, probeDependency } from './dependency.js';
import { fileSignature, isAbsence } from './file-signature.js';

export interface DirectoryDependencyOptions extends DependencyOptions {
  /** Whether files in subdirectories count. Default: `true`. */
  recursive?: boolean;
  /** Which files count, by their full path. Default: all. */
  filter?: RegExp | ((path: string) => boolean);
}

const FILES_PER_YIELD = 200;
const aPath = rule(
  'a path or a file URL',
  (value) => aName.accepts(value) || (isObject(value) && value.protocol === 'file:'),
);
const DIRECTORY_RULES = {
  ...DEPENDENCY_RULES,
  recursive: aBoolean,
  filter: either(aFunction, rule('a regular expression', types.isRegExp)),
};

function absolute(owner: string, path: string | URL): string {
  checkValue(owner, 'the path', path, aPath);
  return typeof path === 'string' ? resolve(path) : fileURLToPath(path);
}

async function isDirectory(item: Dirent, path: string): Promise<boolean> {
  if (!item.isSymbolicLink()) return item.isDirectory();
  return (await stat(path).catch(() => undefined))?.isDirectory() ?? false;
}

async function filesBelow(
  directory: string,
  recursive: boolean,
  visited = new Set<string>(),
): Promise<string[]> {
  let items: Dirent[];
  try {
    // Links can lead in a circle.
    if (visited.size === visited.add(await realpath(directory)).size) return [];
    items = await readdir(directory, { withFileTypes: true });
  } catch (error) {
    if (isAbsence(error)) return [];
    throw error;
  }
  const found: string[][] = [];
  for (const item of items) {
    const path = join(directory, item.name);
    if (!(await isDirectory(item, path))) found.push([path]);
    else if (recursive) found.push(await filesBelow(path, recursive, visited));
  }
  return found.flat();
}

/**
 * Changes when the file changes, appears or goes.
 *
 * @example
 * await cache.getOrSet('menu', readMenu, { dependency: fileDependency('menu.json') });
 */
export function fileDependency(path: string | URL, options?: DependencyOptions): Dependency {
  warnOfSurplus('fileDependency()', arguments, 2);
  const file = absolute('fileDependency()', path);
  return probeDependency(
    'fileDependency()',
    { id: `file:${file}`, look: () => fileSignature(file) },
    options,
  );
}

/**
 * Changes when a file below the directory changes, appears or goes.
 *
 * @example
 * directoryDependency('content', { filter: /\.md$/, checkEvery: '2s' });
 */
export function directoryDependency(
  path: string | URL,
  options: DirectoryDependencyOptions = {},
): Dependency {
  warnOfSurplus('directoryDependency()', arguments, 2);
  const directory = absolute('directoryDependency()', path);
  const { recursive = true, filter } = options ?? {};
  const counts = (file: string): boolean =>
    filter === undefined || (typeof filter === 'function' ? filter(file) : file.search(filter) >= 0);

  async function look(): Promise<string[]> {
    const signatures: string[] = [];
    for (const file of (await filesBelow(directory, recursive)).filter(counts).sort()) {
      if (signatures.push(digest(`${file}\0${fileSignature(file)}`)) % FILES_PER_YIELD === 0)
        await yieldToEventLoop();
    }
    return signatures;
  }

  const id = `directory:${digest(`${recursive} ${String(filter)}`).slice(0, 12)}:${directory}`;
  return probeDependency('directoryDependency()', { id, look }, options, DIRECTORY_RULES);
}
