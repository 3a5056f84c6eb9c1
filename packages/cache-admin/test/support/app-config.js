// What the app and the command share. The clients are left open, as an app's are.
const { createCache, tieredStore } = require('@x/cache-core');
const { redisStore } = require('@x/cache-core/redis');
const { createParams } = require('@x/db-params');
const { queryCache } = require('@x/query-cache');
const Redis = require('ioredis');
const { connect } = require('../../../../test/support/databases');

module.exports = () => {
  const { redisUrl, keyPrefix, database, tiered } = JSON.parse(process.env.APP_SETTINGS);
  const shared = redisStore(new Redis(redisUrl).on('error', () => {}));
  const store = tiered ? tieredStore({ shared }) : shared;
  const cache = createCache({ store, keyPrefix, timeout: '20s' });
  const other = createCache({ store, keyPrefix: `${keyPrefix}-other`, timeout: '20s' });
  const db = queryCache(connect(database), { cache });
  return {
    caches: { pages: cache, other },
    databases: { main: db },
    params: () => createParams(db, { cache, defaults: { title: 'Untitled' } }),
  };
};
