module.exports = require('@x/fragment/pug');
