const { memcachedStore } = require('@x/cache-core/memcached');

/** A store for a child process. It has no client to close. */
const open = (options) => ({ store: memcachedStore(options), close() {} });

module.exports = { open };
