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

/**
 * The machine's own Chromium, headless. Use it inside `describeWith('chromium', …)`, and close it.
 * Playwright turns the back/forward cache off, and `page.goBack()` doesn't work with it on.
 */
function launchBrowser({ backForwardCache = false } = {}) {
  return chromium.launch({
    executablePath: findProgram('chromium'),
    args: FLAGS,
    ignoreDefaultArgs: backForwardCache ? ['--disable-back-forward-cache'] : [],
    // Chromium's sandbox refuses to run as root.
    chromiumSandbox: process.getuid?.() !== 0,
  });
}

module.exports = { launchBrowser };
