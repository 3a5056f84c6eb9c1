module.exports = require('@x/cache-core');
