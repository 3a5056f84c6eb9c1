module.exports = require('@x/query-cache/pg');
