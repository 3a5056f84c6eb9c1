module.exports = require('@x/query-cache/mysql2');
