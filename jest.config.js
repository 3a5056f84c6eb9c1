// Tests load the built packages, as users do, so `npm test` builds first.
module.exports = {
  testMatch: ['**/test/**/*.test.js'],
  transform: {},
  // Many tests wait for real servers, so every core gets a worker.
  maxWorkers: Math.min(require('node:os').availableParallelism(), 4),
  // A new worker for each file. Each file loads its own AsyncLocalStorage, and on Node 20 and 22 they add up.
  workerIdleMemoryLimit: '10MB',
  // A bound on hangs, not a measure of speed: some tests start servers and browsers.
  testTimeout: 60_000,
  restoreMocks: true,
  globalSetup: './test/support/report-missing.js',
};
