import { Console } from 'node:console';
import { asError, coreOf, coreUsedBy, within } from '@x/cache-core/internal';
import { CommanderError } from 'commander';
import { argumentErrorMessage } from '../common/argument-error.js';
import type { CommandConfig } from './config.js';
import { askAtTerminal } from './confirm.js';
import { loadConfig } from './load-config.js';
import { type Outcome, UsageError } from './outcome.js';
import { createProgram, type GlobalOptions, type Run } from './program.js';

const TIME_TO_CLOSE = 2000;

function print({ data, lines, problems = [], warnings = [] }: Outcome): void {
  const output = program.opts<GlobalOptions>().json ? [JSON.stringify(data, null, 2)] : lines;
  for (const line of output) process.stdout.write(`${line}\n`);
  for (const line of [...problems, ...warnings]) process.stderr.write(`x-cache: ${line}\n`);
  process.exitCode = problems.length > 0 ? 1 : 0;
}

function fail(error: unknown): void {
  const fromParser = error instanceof CommanderError;
  if (fromParser && error.exitCode === 0) return;
  // With no command given, the help has been printed, and says it all.
  if (!fromParser || error.code !== 'commander.help') {
    const { message, name } = asError(error);
    const problem = argumentErrorMessage(error) ?? (message.replace(/^error: /, '') || name);
    print({ data: { error: problem }, lines: [], problems: [problem] });
  }
  process.exitCode = fromParser || error instanceof UsageError || argumentErrorMessage(error) ? 2 : 1;
}

/** Waits until each CDN has had its second purge, and returns the failures. */
async function finishPurges({ caches = {}, databases = {} }: CommandConfig): Promise<string[]> {
  const cores = new Set([...Object.values(caches).map(coreOf), ...Object.values(databases).map(coreUsedBy)]);
  const results = await Promise.allSettled(
    [...cores].map(async (core) => core?.tagVersions.purger?.finish()),
  );
  return results.flatMap((result) => (result.status === 'rejected' ? asError(result.reason).message : []));
}

const run: Run = async (command) => {
  const options = program.opts<GlobalOptions>();
  const config = await loadConfig(options.config);
  const caches = Object.values(config.caches ?? {});
  // Each failure that matters is in the outcome, so it need not be a process warning too.
  for (const cache of caches) cache.on('error', () => undefined);
  const outcome = await command(config, options.yes ? async () => undefined : askAtTerminal);
  const unpurged = await finishPurges(config);
  print(outcome.problems?.length ? outcome : { ...outcome, problems: unpurged });
  const closing = Promise.all(caches.map((cache) => cache.close()));
  await within(closing, TIME_TO_CLOSE, () => new Error('not closed')).catch(() => undefined);
};

/** The app's own clients stay open, so the process has to be ended, but only once a pipe has all the output. */
async function exit(): Promise<never> {
  for (const stream of [process.stdout, process.stderr]) await new Promise((done) => stream.write('', done));
  process.exit();
}

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
const { version } = require('../../package.json') as { version: string };
const program = createProgram(run, print).version(version, '-V, --version', "print this command's version");

// What the app's modules log must not end up in the JSON.
Object.assign(console, new Console(process.stderr));
// A reader such as `head` may leave early.
process.stdout.on('error', () => undefined);
process.once('beforeExit', () => fail(new Error('The config or a store left a promise that never settles')));

void program.parseAsync().catch(fail).then(exit);
