const { describeWith } = require('../support/programs');
const { contract } = require('./support/contract');
const { MONGODB_LIBRARIES } = require('./support/mongodb-libraries');
const { recipes } = require('./support/recipes');
const { useWorld } = require('./support/world');

describeWith('mongodb', 'MongoDB', () => {
  const world = useWorld('mongodb');
  describe.each(Object.entries(MONGODB_LIBRARIES))('under %s', (_, library) => contract(world, library));
  describe('the tracker', () => require('./suites/mongodb')(world));
  describe('the docs', () => recipes(world, 'mongodb'));
});
