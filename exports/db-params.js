module.exports = require('@x/db-params');
