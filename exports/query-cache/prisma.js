module.exports = require('@x/query-cache/prisma');
