module.exports = require('@x/page-cache/cdn');
