module.exports = require('@x/fragment/nunjucks');
