const FIGURES = {
  /** Those that scripts run count too. */
  commands: 'total_commands_processed',
  received: 'total_net_input_bytes',
  sent: 'total_net_output_bytes',
};

async function figuresOf({ admin }) {
  const info = await admin.info('stats');
  const read = (field) => Number(new RegExp(`^${field}:(\\d+)`, 'm').exec(info)[1]);
  return Object.fromEntries(Object.entries(FIGURES).map(([name, field]) => [name, read(field)]));
}

/** What each node did while `task` ran, as it counts it: one list for each of `FIGURES`. */
async function workDuring(nodes, task) {
  const before = await Promise.all(nodes.map(figuresOf));
  await task();
  const after = await Promise.all(nodes.map(figuresOf));
  return Object.fromEntries(
    Object.keys(FIGURES).map((name) => [name, after.map((figures, at) => figures[name] - before[at][name])]),
  );
}

const total = (numbers) => numbers.reduce((sum, number) => sum + number, 0);
const mostOverMean = (numbers) => (Math.max(...numbers) * numbers.length) / total(numbers);

module.exports = { mostOverMean, total, workDuring };
