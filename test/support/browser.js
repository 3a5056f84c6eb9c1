const { chromium } = require('playwright-core');
const { findProgram } = require('./programs');

/** Chromium then talks to the test's own server, and to nothing else. */
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** The machine's own Chromium, headless. Use it inside `describeWith('chromium', …)`, and close it. */
function launchBrowser() {
  return chromium.launch({
    executablePath: findProgram('chromium'),
    args: FLAGS,
    // Chromium's sandbox refuses to run as root.
    chromiumSandbox: process.getuid?.() !== 0,
  });
}

module.exports = { launchBrowser };
