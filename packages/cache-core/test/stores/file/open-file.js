const { fileStore } = require('@x/cache-core');

/** A store for a child process. It has no client to close. */
const open = (options) => ({ store: fileStore(options), close() {} });

module.exports = { open };
