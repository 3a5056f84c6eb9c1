const { NEEDS, adviceFor } = require('./programs');

function reportMissing() {
  const advice = Object.keys(NEEDS).map(adviceFor).filter(Boolean);
  if (advice.length > 0) console.warn(`\nSome suites can't run here:\n  ${advice.join('\n  ')}\n`);
  return advice.length;
}

if (require.main === module) process.exitCode = reportMissing() > 0 ? 1 : 0;

module.exports = reportMissing;
