const { runSuites } = require('../../../test/support/database-world');

runSuites(`${__dirname}/suites`, 'postgres');
