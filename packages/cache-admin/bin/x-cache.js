#!/usr/bin/env node
// npm links a command only if its file exists, and in a fresh clone `dist` doesn't yet.
require('../dist/cli/main.js');
