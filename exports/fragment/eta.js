module.exports = require('@x/fragment/eta');
