const { describeWith } = require('../support/programs');
const { contract } = require('./support/contract');
const { MONGODB_LIBRARIES } = require('./support/mongodb-libraries');
const { useWorld } = require('./support/world');

describeWith('mongodb', 'MongoDB', () => {
  const world = useWorld('mongodb');
  describe.each(Object.entries(MONGODB_LIBRARIES))('under %s', (_, library) => contract(world, library));
});
