const { describeWith } = require('../support/programs');
const { contract } = require('./support/contract');
const { POSTGRES_LIBRARIES } = require('./support/sql-libraries');
const { recipes } = require('./support/recipes');
const { useWorld } = require('./support/world');

describeWith('postgres', 'PostgreSQL', () => {
  const world = useWorld('postgres');
  describe.each(Object.entries(POSTGRES_LIBRARIES))('under %s', (_, library) => contract(world, library));
  describe('the tracker', () => require('./suites/pg')(world));
  describe('the docs', () => recipes(world, 'postgres'));
});
