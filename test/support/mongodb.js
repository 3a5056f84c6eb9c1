const { randomBytes } = require('node:crypto');
const { MongoClient } = require('mongodb');
const { urlFor } = require('./programs');
const { HOST, launch, onFreePort, scratchDirectory } = require('./server-process');
const { until } = require('./waiting');

/** A replica set of one, since a lone server has no transactions. */
async function startServer() {
  const { path, remove } = scratchDirectory();
  const { port, stop } = await onFreePort(async (port) => {
    const args = ['--dbpath', path, '--bind_ip', HOST, '--port', String(port), '--nounixsocket'];
    args.push('--replSet', 'test', '--wiredTigerCacheSizeGB', '0.25');
    return { port, ...(await launch('mongod', args, { ready: /Waiting for connections/ })) };
  });
  const url = `mongodb://${HOST}:${port}/?directConnection=true`;
  const client = new MongoClient(url);
  const admin = client.db('admin');
  await admin.command({ replSetInitiate: { _id: 'test', members: [{ _id: 0, host: `${HOST}:${port}` }] } });
  await until(async () => (await admin.command({ hello: 1 })).isWritablePrimary);
  await client.close();
  return { url, stop: () => stop().finally(remove) };
}

/** Like `startDatabase`: `create()` describes a new empty database, and `stop()` removes them all. */
async function startMongodb() {
  const given = urlFor('mongodb');
  const server = given ? { url: given } : await startServer();
  const names = [];
  return {
    async create() {
      names.push(`x_cache_test_${randomBytes(6).toString('hex')}`);
      return {
        dialect: 'mongodb',
        connection: Object.assign(new URL(server.url), { pathname: names.at(-1) }).href,
      };
    },
    async stop() {
      if (!given) return server.stop();
      const client = new MongoClient(given);
      for (const name of names) await client.db(name).dropDatabase();
      return client.close();
    },
  };
}

module.exports = { startMongodb };
