// Tests load the built packages, as users do, so `npm test` builds first.
module.exports = {
  testMatch: ['**/test/**/*.test.js'],
  transform: {},
  // A bound on hangs, not a measure of speed: some tests start servers and browsers.
  testTimeout: 60_000,
  restoreMocks: true,
  globalSetup: './test/support/report-missing.js',
};
