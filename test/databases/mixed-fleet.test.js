// A process of release 0.1, which knows only tables, and one with row tags, on one Redis and one database.
const { redisStore } = require('@x/cache-core/redis');
const Redis = require('ioredis');
const { useWorld } = require('../support/database-world');
const { describeWith } = require('../support/programs');
const { startRedis } = require('../support/redis');
const { describeWith01, startRelease01 } = require('../support/release-0.1');

/** Runs in both releases. A read that is `held` has its row, but stays in flight until `finish`. */
function member(require, { config, redisUrl }) {
  const client = new (require('ioredis'))(redisUrl);
  const store = require('@x/cache-core/redis').redisStore(client);
  const cache = require('@x/cache-core').createCache({ store, timeout: 20_000 });
  const db = require('@x/query-cache').queryCache(require('knex')(config), { cache });
  let finish;
  const read = async (key, id, whenRead) => {
    let isHit = true;
    const title = await cache.getOrSet(key, async () => {
      isHit = false;
      const [found] = await db('posts').where({ id }).pluck('title');
      await whenRead?.();
      return found;
    });
    return isHit ? `${title}, a hit` : title;
  };
  return {
    read,
    hold: (key, id) =>
      new Promise((held) => {
        const reading = read(
          key,
          id,
          () => new Promise((resume) => held(void (finish = () => (resume(), reading)))),
        );
      }),
    finish: () => finish(),
    write: async (id, title) => await db('posts').where({ id }).update({ title }),
    close: () => Promise.all([db.destroy(), cache.close()]).then(() => client.disconnect()),
  };
}

describeWith01('beside a process of 0.1', () =>
  describeWith(['postgres', 'redis-server'], 'on PostgreSQL and Redis', () => {
    const world = useWorld('postgres');
    let redis, old, current;

    beforeAll(async () => {
      redis = await startRedis();
      const settings = { config: { client: 'pg', connection: world.place.connection }, redisUrl: redis.url };
      old = await startRelease01(member, settings);
      const functions = member(require, settings);
      current = { call: (name, ...args) => functions[name](...args) };
    }, 180_000);

    afterAll(async () => {
      await Promise.all([current?.call('close'), old?.stop()]);
      await redis?.stop();
    });

    // Enough writes to put the table's record at rest.
    describe.each([0, 20])('after %i writes to another row', (earlier) => {
      const begin = async (key) => {
        await current.call('write', 2, 'two');
        await current.call('read', `other ${key}`, 2);
        for (let write = 0; write < earlier; write++) await current.call('write', 3, 'none');
      };

      test.each(['0.1', 'this release'])(
        '%s follows the other’s writes, also during a read',
        async (name) => {
          const [reader, writer] = name === '0.1' ? [old, current] : [current, old];
          const key = `${name} ${earlier}`;
          await begin(key);
          expect([await reader.call('read', key, 1), await reader.call('read', key, 1)]).toEqual([
            'one',
            'one, a hit',
          ]);
          await writer.call('write', 1, 'changed');
          await reader.call('hold', key, 1);
          await writer.call('write', 1, 'again');
          expect(await reader.call('finish')).toBe('changed');
          expect([await reader.call('read', key, 1), await reader.call('read', key, 1)]).toEqual([
            'again',
            'again, a hit',
          ]);
        },
      );
    });

    test('0.1 takes an entry with row tags for a miss, and its reads don’t undo the narrowing', async () => {
      await old.call('write', 1, 'one');
      await current.call('read', 'first', 1);
      await current.call('read', 'second', 2);
      expect(await old.call('read', 'first', 1)).toBe('one');
      await current.call('write', 1, 'changed');
      expect(await old.call('read', 'first', 1)).toBe('changed');
      expect(await current.call('read', 'second', 2)).toBe('two, a hit');
    });
  }),
);

describeWith01('beside a process of 0.1', () =>
  describeWith(['mariadb', 'redis-server'], 'on MariaDB and Redis', () => {
    const world = useWorld('mariadb');

    test('0.1 follows a write in a transaction on another database, whichever of the two it changes', async () => {
      const redis = await startRedis();
      world.onClose(redis.stop);
      const client = new Redis(redis.url);
      world.onClose(() => client.disconnect());
      const { db } = world.open({ store: redisStore(client) });
      const other = await world.ownPlace();
      for (const place of [world.place, other]) {
        const config = { client: 'mysql2', connection: place.connection };
        const old = await startRelease01(member, { config, redisUrl: redis.url });
        world.onClose(old.stop);
        const name = new URL(place.connection).pathname.slice(1);
        const read = () => old.call('read', name, 1);
        expect([await read(), await read()]).toEqual(['one', 'one, a hit']);
        await world
          .connect(other)
          .transaction((trx) => db('posts').withSchema(name).update({ title: 'new' }).transacting(trx));
        expect(await read()).toBe('new');
      }
    }, 180_000);
  }),
);
