const { describeWith } = require('../support/programs');
const { contract } = require('./support/contract');
const { MARIADB_LIBRARIES } = require('./support/sql-libraries');
const { recipes } = require('./support/recipes');
const { useWorld } = require('./support/world');

describeWith('mariadb', 'MariaDB', () => {
  const world = useWorld('mariadb');
  describe.each(Object.entries(MARIADB_LIBRARIES))('under %s', (_, library) => contract(world, library));
  describe('the tracker', () => require('./suites/mysql2')(world));
  describe('the docs', () => recipes(world, 'mariadb'));
});
