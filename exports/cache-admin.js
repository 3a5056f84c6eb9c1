module.exports = require('@x/cache-admin');
