const { setTimeout: pause } = require('node:timers/promises');
const { memoryStore } = require('@x/cache-core');
const { seededRandom } = require('../../../../test/support/random');
const { remoteStore } = require('../../../../test/support/stores');
const { createForum, intercepted, readsOn, SMALL, writesOn } = require('../support/forum');

const SEEDS = (process.env.TEST_SEEDS ?? '1,2').split(',').map(Number);
const ROUNDS = 3;
const CASCADES = { members: 'posts', tickets: 'history', rules: 'history', shelves: 'books' };
const BROKEN_CONSTRAINT = /constraint|duplicate|row-level security/i;

/** A write that breaks a constraint is part of the run. Any other error is the test's to report. */
const outcomeOf = (write) =>
  Promise.resolve(write).catch((error) =>
    BROKEN_CONSTRAINT.test(error.message) ? error.message : Promise.reject(error),
  );

module.exports = (world) => {
  const writes = writesOn(world.dialect);
  const reads = readsOn(world.dialect).flatMap((read) => SMALL.map((n) => (db) => read(db, n)));
  const rowsIn = async (query) =>
    JSON.stringify(query.isRawInstance ? world.rowsOf(await query) : await query);

  /** Every write, `ROUNDS` times, in a random order and with random arguments. */
  function* randomWrites({ pick, below }) {
    const left = Array.from({ length: ROUNDS }, () => writes).flat();
    while (left.length > 0) {
      const [write] = left.splice(below(left.length), 1);
      const args = [pick(SMALL), pick(SMALL), 100 + left.length];
      yield (db) => write(db, ...args);
    }
  }

  test.each(SEEDS)(
    'every cached read equals the database’s, whatever is written and when (seed %i)',
    async (seed) => {
      const random = seededRandom(seed);
      const { pick, chance } = random;
      const { place, config } = await createForum(world);
      const plain = world.connect(place, config);
      let beforeWrite;
      const hook = (sql) => /^(with|update|delete from \S+ where \()/.test(sql) && beforeWrite?.();
      // Two processes: on one memory cache for an even seed, and on a remote store for an odd one. Row security
      // applies only to the second, which reads.
      const shared = memoryStore();
      const store = () => (seed % 2 ? remoteStore(undefined, shared) : shared);
      const one = world.open({ knex: intercepted(world.connect(place), hook), store: store() });
      const other = world.open({ place, config, ...(seed % 2 ? { store: store() } : { cache: one.cache }) });
      const history = [];

      const cached = (read, during) =>
        other.cache.getOrSet(reads.indexOf(read), async () => {
          const rows = await rowsIn(read(other.db));
          await during?.();
          return rows;
        });

      // After each write, the reads of the tables that it may change are checked. At the end, all are.
      const named = new Map(reads.map((read) => [read, String(read(plain))]));
      const readsOf = (write) => {
        const [table] = /(?<=(?:from|into|update) ["`]?)[a-z]+/.exec(String(write(plain)));
        return reads.filter(
          (read) => named.get(read).includes(table) || named.get(read).includes(CASCADES[table]),
        );
      };

      async function check(some) {
        for (const read of some) {
          const [got, expected] = await Promise.all([cached(read), rowsIn(read(plain))]);
          if (got !== expected)
            expect([history.slice(-3), String(read(plain)), got]).toEqual([[], '', expected]);
        }
      }

      const move = (db, id, team) => db('posts').where({ id }).update({ team_id: team });
      const byTeam = reads.filter((read) => /posts.* where .?team_id.? = /.test(named.get(read)));

      /** A second writer moves the row after the first has begun, and what it leaves is read into the cache. */
      async function twoWriters() {
        const { id } = (await plain('posts').orderBy('id').first()) ?? { id: 1 };
        await move(other.db, id, 1);
        beforeWrite = async () => {
          beforeWrite = undefined;
          await move(other.db, id, 2);
          await check(byTeam);
        };
        await (chance(0.7)
          ? move(one.db, id, 3)
          : one
              .db('posts')
              .where({ id })
              .update({ score: pick(SMALL) }));
        await check(byTeam);
        if (world.dialect === 'sqlite') return;
        // This time the second has the row's lock, and the first waits for it.
        const [first, second] = [await one.db.transaction(), await other.db.transaction()];
        await move(second, id, 1);
        const waiting = move(first, id, 2).then();
        await pause(20);
        await second.commit();
        await waiting;
        await check(byTeam);
        await first.commit();
        await check(byTeam);
      }

      async function duringReads(racing, write) {
        let [left, land] = [racing.length];
        const landed = new Promise((resolve) => (land = resolve)).then(write);
        if (left === 0) land();
        await Promise.all([
          landed,
          ...racing.map((read) => cached(read, () => (--left === 0 && land(), landed))),
        ]);
      }

      async function inTransaction(some) {
        const trx = await one.db.transaction();
        for (const write of some) {
          const savepoint = await trx.transaction();
          savepoint.executionPromise.catch(() => {});
          const failed = typeof (await outcomeOf(write(savepoint))) === 'string';
          await (failed || chance(0.2) ? savepoint.rollback() : savepoint.commit());
        }
        await check(some.flatMap(readsOf).filter(() => chance(0.1)));
        await (chance(0.85) ? trx.commit() : trx.rollback());
      }

      await check(reads);
      const source = randomWrites(random);
      for (let step = 0, next = source.next(); !next.done; step++, next = source.next()) {
        const batch = [next.value];
        const affected = readsOf(next.value);
        if (chance(0.2)) {
          // The same statement twice, with other values.
          const [write, n] = [pick(writes), 1000 + step * 2];
          const [a, b, c] = [pick(SMALL), pick(SMALL), pick(SMALL)];
          batch.push(
            (db) => write(db, a, b, n),
            (db) => write(db, (a % 3) + 1, c, n + 1),
          );
        }
        history.push(batch.map((write) => String(write(plain))));
        if (batch.length > 1) {
          await inTransaction(batch);
        } else if (chance(0.3)) {
          // The write lands while these reads are in flight.
          const racing = affected.filter(() => chance(0.5));
          await Promise.all(racing.map((read) => other.cache.delete(reads.indexOf(read))));
          await duringReads(racing, () => outcomeOf(batch[0](one.db)));
        } else {
          await outcomeOf(batch[0](pick([one, other]).db));
        }
        await check(new Set(batch.flatMap(readsOf)));
        if (step % 25 === 0) await twoWriters().then(() => check(readsOf((db) => move(db, 1, 1))));
      }
      await check(reads);

      const { hits, misses } = other.cache.stats();
      expect(hits).toBeGreaterThan(misses / 2);
      expect([...one.errors, ...other.errors]).toEqual([]);
    },
    120_000,
  );

  test('each write gives its caller, and leaves in the tables, what it would without the cache', async () => {
    const [ours, theirs] = [await createForum(world), await createForum(world)];
    const { db } = world.open({ place: ours.place, config: ours.config });
    const plain = world.connect(theirs.place, theirs.config);
    // libsql reports the time that it took.
    const comparable = (result) => JSON.stringify(result, (name, value) => (name === 'duration' ? 0 : value));
    for (const write of randomWrites(seededRandom(SEEDS[0]))) {
      const [got, expected] = [await outcomeOf(write(db)), await outcomeOf(write(plain))];
      const named = (result) => [String(write(plain)), comparable(result).replace(/x_cache_test_\w+/g, '')];
      expect(named(got)).toEqual(named(expected));
    }
    for (const table of [
      'posts',
      'members',
      'votes',
      'settings',
      'tickets',
      'history',
      'drafts',
      'replies',
    ]) {
      const rowsOf = ({ owner }) => owner(table).orderByRaw('1, 2');
      expect(await rowsOf(ours)).toEqual(await rowsOf(theirs));
    }
  }, 60_000);
};
