module.exports = require('@x/cache-core/memcached');
