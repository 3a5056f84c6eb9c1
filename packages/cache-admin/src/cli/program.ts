import { aDuration, spanOf } from '@x/cache-core/internal';
import { Command, InvalidArgumentError } from 'commander';
import { flush, flushSchema, inspect, invalidate, list, purge } from './cache-commands.js';
import type { CommandConfig } from './config.js';
import type { Confirm } from './confirm.js';
import { readValue } from './json-input.js';
import { type Outcome, UsageError } from './outcome.js';
import { getParam, importParams, listParams, purgeParams, setParam } from './params-commands.js';
import { warm, type WarmOptions } from './warm.js';

export interface GlobalOptions {
  config?: string;
  json?: boolean;
  yes?: boolean;
}

/** Loads the config, runs a command with it, and prints the outcome. */
export type Run = (command: (config: CommandConfig, confirm: Confirm) => Promise<Outcome>) => Promise<void>;

const EPILOGUE = `
The config exports the app's own objects:
  module.exports = { caches: { main: cache }, databases: { main: db }, params };

Exit codes: 0 done, 1 failed or only partly done, 2 wrong usage, config or input.`;

const ONLY_CACHE = ['--cache <name>', 'only in this cache; may be repeated (default: in all)'] as const;
const gather = (name: string, earlier: string[] = []): string[] => [...earlier, name];

function addCacheCommands(program: Command, run: Run): void {
  program
    .command('list')
    .description('show each cache, and the state and size of its store')
    .action(() => run(list));
  program
    .command('inspect <url>')
    .description('show what is stored for a URL, or for a path on every host')
    .option(...ONLY_CACHE, gather)
    .action((url: string, { cache }: { cache?: string[] }) => run((config) => inspect(config, cache, url)));
  program
    .command('flush <name...>')
    .description('invalidate every entry of these caches')
    .action((names: string[]) => run((config, confirm) => flush(config, names, confirm)));
  program
    .command('flush-all')
    .description('invalidate every entry of every cache')
    .action(() => run((config, confirm) => flush(config, undefined, confirm)));
  program
    .command('flush-schema <name>')
    .description("make the query cache read this database's catalogue again")
    .action((name: string) => run((config) => flushSchema(config, name)));
  program
    .command('invalidate <tag...>')
    .description('invalidate everything that depends on these tags')
    .option(...ONLY_CACHE, gather)
    .action((tags: string[], { cache }: { cache?: string[] }) =>
      run((config) => invalidate(config, cache, tags)),
    );
  program
    .command('purge <url>')
    .description('invalidate the cached pages of a URL, or of a path on every host')
    .option(...ONLY_CACHE, gather)
    .action((url: string, { cache }: { cache?: string[] }) => run((config) => purge(config, cache, url)));
}

function addParamsCommands(params: Command, run: Run): void {
  params
    .command('list')
    .description('show every parameter')
    .action(() => run(listParams));
  params
    .command('get <name>')
    .description('print one value')
    .action((name: string) => run((config) => getParam(config, name)));
  params
    .command('set <name> <value>')
    .description('set one value: JSON if it looks like JSON, else text')
    .option('--text', 'take the value as text, whatever it looks like')
    .action((name: string, value: string, { text }: { text?: boolean }) =>
      run((config) => setParam(config, name, text ? value : readValue(value))),
    );
  params
    .command('purge [name...]')
    .description('delete these parameters from the table')
    .option('--all', 'delete every parameter')
    .action((names: string[], { all = false }: { all?: boolean }) => {
      // An empty shell variable must not come to mean "all".
      if (all === names.length > 0) throw new UsageError('Give either the names to purge, or --all');
      return run((config, confirm) => purgeParams(config, names, confirm));
    });
  params
    .command('import <file>')
    .description('set all the values of a JSON file ("-" for standard input), or none')
    .action((file: string) => run((config, confirm) => importParams(config, file, confirm)));
}

const MOST_AT_ONCE = 100;
const LONGEST_WAIT = 3_600_000;

function concurrencyIn(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MOST_AT_ONCE) return Number(text);
  throw new InvalidArgumentError(`It takes a whole number from 1 to ${MOST_AT_ONCE}.`);
}

function timeoutIn(text: string): number {
  const milliseconds = aDuration.accepts(text) ? spanOf(text) : 0;
  if (milliseconds > 0 && milliseconds <= LONGEST_WAIT) return milliseconds;
  throw new InvalidArgumentError('It takes a time such as 30s, up to an hour.');
}

/** It only talks to the running app, and so needs no config. */
function addWarmCommand(program: Command, print: (outcome: Outcome) => void): void {
  program
    .command('warm <source...>')
    .description('request pages as a guest; a source is a path, a file of URLs or a sitemap')
    .requiredOption('--origin <url>', 'the only address that is connected to, such as http://127.0.0.1:3000')
    .option('--host <name>', 'the host that visitors use, such as example.com or https://example.com')
    .option('--header <line>', 'a request header, as "Name: value"; may be repeated', gather)
    .option('--concurrency <count>', 'requests at a time', concurrencyIn, 4)
    .option('--timeout <time>', 'for one response (default: 30s)', timeoutIn)
    .action(async (sources: string[], options: WarmOptions) => print(await warm(sources, options)));
}

export function createProgram(run: Run, print: (outcome: Outcome) => void): Command {
  const program = new Command('x-cache')
    .description("Inspect, clear and warm an app's caches, and change its parameters.")
    .option('-c, --config <file>', 'the config (default: x-cache.config.js, .cjs or .mjs here)')
    .option('--json', 'print the outcome as JSON')
    .option('-y, --yes', 'do not ask before destroying data')
    .addHelpText('after', EPILOGUE)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .exitOverride();
  addCacheCommands(program, run);
  addWarmCommand(program, print);
  addParamsCommands(program.command('params').description('list, get, set, purge or import parameters'), run);
  return program;
}
