module.exports = require('@x/fragment/liquid');
