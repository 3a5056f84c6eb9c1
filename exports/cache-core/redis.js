module.exports = require('@x/cache-core/redis');
