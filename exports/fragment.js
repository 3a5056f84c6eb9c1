module.exports = require('@x/fragment');
