module.exports = require('@x/fragment/ejs');
