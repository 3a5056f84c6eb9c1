// The x-cache command opens the same cache and database as the server does, so the two can't disagree.
const { openServices } = require('./dist/services.js');

module.exports = async () => {
  const { cache, db, settings } = await openServices();
  return { caches: { blog: cache }, databases: { blog: db }, params: settings };
};
