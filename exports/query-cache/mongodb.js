module.exports = require('@x/query-cache/mongodb');
