// npm run bench -- [case…] [--chart file.svg]
const { writeFileSync } = require('node:fs');
const { availableParallelism, cpus } = require('node:os');
const { parseArgs } = require('node:util');
const { adviceFor } = require('../test/support/programs');
const { chartOf } = require('./chart');
const httpCases = require('./http/cases');
const { runCase } = require('./http/run-case');
const { answerParent, startProcess } = require('./rounds');
const { tableOf } = require('./table');

const fromFile = (file, needs) => ({ needs, run: () => require(file).run() });

const CASES = {
  ...Object.fromEntries(
    Object.entries(httpCases).map(([id, testCase]) => [
      id,
      { needs: testCase.redis && 'redis-server', run: async () => [await runCase(testCase)] },
    ]),
  ),
  values: fromFile('./values'),
  fragments: fromFile('./fragments'),
  'first-byte': fromFile('./first-byte'),
  queries: fromFile('./queries', 'postgres'),
  pg: { needs: 'postgres', run: () => require('./drivers').run('pg') },
  mysql2: { needs: 'mariadb', run: () => require('./drivers').run('mysql2') },
  mongodb: { needs: 'mongodb', run: () => require('./drivers').run('mongodb') },
  forum: fromFile('./forum/hit-ratio', 'postgres'),
  'row-writes': fromFile('./forum/write-speed', 'postgres'),
  entries: fromFile('./growth/entries'),
  parts: fromFile('./growth/page-parts'),
  tenants: fromFile('./growth/tenants', 'postgres'),
  parsers: fromFile('./parsers'),
  memory: fromFile('./growth/memory'),
  cluster: fromFile('./fleet/cluster', 'redis-server'),
  'tiered-fleet': fromFile('./fleet/tiered', 'redis-server'),
  writes: fromFile('./growth/many-writes', 'redis-server'),
};

/** Each case runs in a new process, so that none inherits another's heap or async hooks. */
async function rowsOf(id) {
  const advice = CASES[id].needs && adviceFor(CASES[id].needs);
  console.error(advice ? `Skipped ${id}: ${advice}` : `Running ${id}…`);
  if (advice) return [];
  const worker = await startProcess(__filename, ['--worker', id]);
  const rows = await worker.ask('run');
  await worker.stop();
  return rows;
}

async function main() {
  const options = { chart: { type: 'string' }, worker: { type: 'string' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.worker) return answerParent('ready', CASES[values.worker].run);
  const unknown = positionals.find((id) => !Object.hasOwn(CASES, id));
  if (unknown) throw new Error(`No case "${unknown}". The cases are ${Object.keys(CASES).join(', ')}`);

  const rows = [];
  for (const id of positionals.length > 0 ? positionals : Object.keys(CASES))
    rows.push(...(await rowsOf(id)));
  console.log(`\nNode ${process.version}, ${availableParallelism()} × ${cpus()[0].model}`);
  const [speeds, costs] = [rows.filter((row) => 'target' in row), rows.filter((row) => 'atMost' in row)];
  if (speeds.length > 0) console.log(`\nSpeed: more is better\n\n${tableOf(speeds)}`);
  if (costs.length > 0) console.log(`\nGrowth and memory: less is better\n\n${tableOf(costs)}`);
  console.log(`\nTook ${Math.round(process.uptime())} s`);
  if (values.chart)
    writeFileSync(values.chart, chartOf(rows.filter((row) => row.against?.startsWith('floor'))));
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
