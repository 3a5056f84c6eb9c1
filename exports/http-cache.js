module.exports = require('@x/http-cache');
