import { asError, coreUsedBy, isObject } from '@x/cache-core/internal';
import type { Params } from '@x/db-params';
import { countOf } from '../common/sizes.js';
import type { CommandConfig } from './config.js';
import type { Confirm } from './confirm.js';
import { connect, isInMemory } from './connect.js';
import { readObject } from './json-input.js';
import { type Outcome, table, UsageError } from './outcome.js';
import { typeWarnings } from './param-types.js';

export async function paramsOf(config: CommandConfig): Promise<Params> {
  const params: unknown = await (typeof config.params === 'function' ? config.params() : config.params);
  if (isObject(params) && typeof params.load === 'function') return params as unknown as Params;
  throw new UsageError('The config must export "params": what createParams() gives, or a function for it');
}

/** Changes the table, and says so if the running app will not hear of it. */
async function change(params: Params, write: () => Promise<Outcome>): Promise<Outcome> {
  const core = coreUsedBy(params);
  if (!core || isInMemory(core)) {
    const warning =
      "The app keeps its parameters in its own memory, which this command can't reach. It may use the old values until its copies expire";
    const outcome = await write();
    return { ...outcome, warnings: [...(outcome.warnings ?? []), warning] };
  }
  await connect(core).catch((error: unknown) => {
    throw new Error(`Nothing was changed, because ${asError(error).message}`);
  });
  let fault: Error | undefined;
  core.events.on('error', (error) => (fault = error));
  const outcome = await write();
  // A failure is an `error` event too.
  await core.tagVersions.purger?.finish().catch(() => undefined);
  if (!fault) return outcome;
  return {
    ...outcome,
    problems: [
      `The table is changed, but the app may use the old values until its cache is flushed. ${fault.message}`,
    ],
  };
}

export async function listParams(config: CommandConfig): Promise<Outcome> {
  const params = await (await paramsOf(config)).list();
  const shown = (name: string): string => (/\p{Cc}/u.test(name) ? JSON.stringify(name) : name);
  const rows = params.map(({ name, value, stored }) => [
    shown(name),
    JSON.stringify(value) + (stored ? '' : ' (default)'),
  ]);
  return { data: Object.fromEntries(params.map(({ name, value }) => [name, value])), lines: table(rows) };
}

export async function getParam(config: CommandConfig, name: string): Promise<Outcome> {
  const [value] = Object.values(await (await paramsOf(config)).load([name]));
  return { data: value, lines: [typeof value === 'string' ? value : JSON.stringify(value)] };
}

export async function setParam(config: CommandConfig, name: string, value: unknown): Promise<Outcome> {
  const params = await paramsOf(config);
  return change(params, async () => {
    await params.set(name, value);
    const warnings = typeWarnings(params, { [name]: value });
    return { data: { name, value }, lines: [`${name} = ${JSON.stringify(value)}`], warnings };
  });
}

/** With no names, it purges them all. */
export async function purgeParams(
  config: CommandConfig,
  names: readonly string[],
  confirm: Confirm,
): Promise<Outcome> {
  const params = await paramsOf(config);
  await confirm(`delete ${names.length > 0 ? names.join(', ') : 'every parameter'} from the table`);
  return change(params, async () => {
    const purged = await (names.length > 0 ? params.purge(names) : params.purge());
    return { data: { purged }, lines: [`Purged ${countOf(purged, 'parameter')}`] };
  });
}

export async function importParams(config: CommandConfig, file: string, confirm: Confirm): Promise<Outcome> {
  const values = await readObject(file);
  const params = await paramsOf(config);
  const imported = Object.keys(values).length;
  // Names may be case-insensitive; a needless question is better than a missed one.
  const existing = new Set(
    (await params.list()).flatMap(({ name, stored }) => (stored ? name.toLowerCase() : [])),
  );
  const replaced = Object.keys(values).filter((name) => existing.has(name.toLowerCase())).length;
  if (replaced > 0) await confirm(`replace ${countOf(replaced, 'parameter')}`);
  return change(params, async () => {
    await params.import(values);
    const warnings = typeWarnings(params, values);
    return { data: { imported }, lines: [`Imported ${countOf(imported, 'parameter')}`], warnings };
  });
}
