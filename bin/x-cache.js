#!/usr/bin/env node
// The command of an install from git. It is no export of its package, so it is loaded by its path.
require(require.resolve('@x/cache-admin/package.json').replace(/package\.json$/, 'bin/x-cache.js'));
