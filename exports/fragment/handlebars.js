module.exports = require('@x/fragment/handlebars');
