const { once } = require('node:events');
const { trackMongo } = require('@x/query-cache/mongodb');
const { Decimal128, Long, ObjectId, UUID } = require('mongodb');
const { MONGODB_LIBRARIES, mongoClient } = require('../support/mongodb-libraries');
const { areCached } = require('../support/world');

module.exports = (world) => {
  function open(options) {
    const client = trackMongo(mongoClient(world.place), { cache: world.cache, ...options });
    world.closing(client, () => client.close());
    const db = client.db();
    return { client, db, posts: db.collection('posts') };
  }
  const byIds = (collection, ...ids) => world.cached(...ids.map((_id) => () => collection.findOne({ _id })));
  const RETITLE = { $set: { title: 'new' } };
  function emptying(list, write) {
    const writing = write(list);
    list.length = 0;
    return writing;
  }

  test.each(
    Object.entries({
      'another type of number': ({ posts }) => posts.updateOne({ _id: Long.fromInt(1) }, RETITLE),
      '$in under $and': ({ posts }) =>
        posts.updateMany({ $and: [{ title: /post/ }, { _id: { $in: [1, 9] } }] }, RETITLE),
      replaceOne: ({ posts }) => posts.replaceOne({ _id: { $eq: 1 } }, { title: 'new' }),
      bulkWrite: ({ posts }) =>
        posts.bulkWrite([{ insertOne: { document: {} } }, { deleteOne: { filter: { _id: 1 } } }]),
      'a bulk builder': ({ posts }) =>
        posts.initializeUnorderedBulkOp().find({ _id: 1 }).updateOne(RETITLE).execute(),
      'the client’s bulkWrite': ({ client, posts }) =>
        client.bulkWrite([{ namespace: posts.namespace, name: 'deleteOne', filter: { _id: 1 } }]),
      'a list of steps that is emptied for the next batch': ({ posts }) =>
        emptying([{ deleteOne: { filter: { _id: 1 } } }], (steps) => posts.bulkWrite(steps)),
      'the same, with documents': async ({ posts }) => {
        await world.direct.collection('posts').deleteOne({ _id: 1 });
        await emptying([{ _id: 1 }], (documents) => posts.insertMany(documents));
      },
      'a bulk write that fails half-way': ({ posts }) =>
        expect(
          posts.bulkWrite([{ deleteOne: { filter: { _id: 1 } } }, { insertOne: { document: { _id: 3 } } }]),
        ).rejects.toThrow('duplicate'),
    }),
  )('a write by id invalidates only its document: %s', async (_, write) => {
    const opened = open();
    const values = await byIds(opened.posts, 1, 2);
    await write(opened);
    expect(await areCached(values)).toEqual([false, true]);
  });

  test.each(
    Object.entries({
      'another field': ({ posts }) => posts.updateOne({ title: 'post 1' }, RETITLE),
      $or: ({ posts }) => posts.deleteMany({ $or: [{ _id: 1 }, { _id: 9 }] }),
      'a range': ({ posts }) => posts.deleteMany({ _id: { $lt: 2 } }),
      $merge: ({ db }) =>
        db
          .collection('comments')
          .aggregate()
          .addStage({ $merge: { into: 'posts' } })
          .toArray(),
      $out: ({ db }) => db.collection('comments').aggregate().out('posts').next(),
      'the option `out`': ({ db }) => db.collection('comments').aggregate([], { out: 'posts' }).toArray(),
      'a command': ({ db }) => db.command({ delete: 'posts', deletes: [{ q: {}, limit: 0 }] }),
      drop: ({ posts }) => posts.drop(),
      'a command on admin': ({ db, posts }) =>
        db
          .admin()
          .command({ renameCollection: posts.namespace, to: `${posts.namespace}2`, dropTarget: true }),
    }),
  )('any other write invalidates its collection: %s', async (_, write) => {
    const opened = open();
    const values = await byIds(opened.posts, 1);
    await write(opened);
    expect(await areCached(values)).toEqual([false]);
  });

  test('indexes, pings and writes to other collections invalidate no document', async () => {
    const { db, posts } = open();
    const values = await byIds(posts, 1);
    await Promise.all([
      posts.createIndex({ title: 1 }),
      db.command({ ping: 1 }),
      db.collection('comments').deleteMany(),
    ]);
    expect(await areCached(values)).toEqual([true]);
  });

  test('a view depends on all that is behind it, and follows a change of it by another client', async () => {
    const { db } = open();
    await world.direct.createCollection('inner', { viewOn: 'posts', pipeline: [{ $unionWith: 'comments' }] });
    await world.direct.createCollection('outer', { viewOn: 'inner', pipeline: [] });
    const [count] = await world.cached(() => db.collection('outer').countDocuments());
    await db.collection('comments').insertOne({});
    expect(await count.get()).toBe(42);
    await open().db.command({ collMod: 'outer', viewOn: 'drafts', pipeline: [] });
    expect(await count.get()).toBe(0);
    await db.collection('drafts').insertOne({});
    expect(await count.get()).toBe(1);
  });

  test('ids are not trusted under a collation, nor in a capped collection', async () => {
    const { db } = open();
    const collation = { locale: 'en', strength: 2 };
    const names = await db.createCollection('names', { collation });
    const capped = await db.createCollection('capped', { capped: true, size: 4096, max: 1 });
    const plain = db.collection('plain');
    for (const collection of [names, capped, plain]) await collection.insertOne({ _id: 'ann' });
    const values = [
      ...(await byIds(names, 'ANN')),
      ...(await byIds(capped, 'ann')),
      ...(await byIds(plain, 'ann')),
    ];
    await names.deleteOne({ _id: 'ann' });
    await capped.insertOne({ _id: 'bob' });
    await plain.deleteOne({ _id: 'ANN' }, { collation });
    expect(await Promise.all(values.map((value) => value.get()))).toEqual([null, null, null]);
  });

  test('a cursor counts for the scope that reads it, as it is by then', async () => {
    const { posts } = open();
    const madeOutside = posts.find({ _id: 2 }).filter({ _id: 1 });
    const values = await world.cached(
      () => madeOutside.clone().toArray(),
      () => posts.find({ _id: 1 }).stream().toArray(),
      async () => {
        for await (const post of posts.find({ _id: 1 })) return post;
      },
    );
    await posts.updateOne({ _id: 1 }, RETITLE);
    expect(await areCached(values)).toEqual([false, false, false]);
    const begun = posts.find();
    await begun.next();
    const next = world.value(() => begun.next());
    await next.get();
    expect([await next.isCached(), world.events]).toEqual([
      false,
      [expect.stringContaining('cursor that had begun')],
    ]);
  });

  test('a read that a cursor’s `map` or `forEach` makes is tracked', async () => {
    const { db, posts } = open();
    const comments = db.collection('comments');
    const values = await world.cached(
      async () => {
        const cursor = posts.find({ _id: 1 }).map(() => comments.findOne({ _id: 1 }));
        await cursor.hasNext();
        return cursor.next();
      },
      async () => {
        const [cursor, found] = [posts.find({ _id: 1 }), []];
        await cursor.hasNext();
        await cursor.forEach(() => void found.push(comments.findOne({ _id: 1 })));
        return Promise.all(found);
      },
    );
    await comments.deleteOne({ _id: 1 });
    expect(await areCached(values)).toEqual([false, false]);
  });

  test.each([
    ['known', true],
    ['new', false],
  ])(
    'a result that is handed over inside `forEach` is tracked, however soon the server answers for a %s collection',
    async (_, isKnown) => {
      const { posts } = open();
      if (isKnown) await byIds(posts, 2);
      const first = () =>
        new Promise((resolve) => {
          // On a busy event loop, the answer comes before the next immediate.
          const held = jest.spyOn(globalThis, 'setImmediate').mockImplementation(() => {});
          void posts.find({ _id: 1 }).forEach(resolve);
          held.mockRestore();
        });
      const values = await world.cached(first);
      await posts.updateOne({ _id: 1 }, RETITLE);
      expect(await areCached(values)).toEqual([false]);
    },
  );

  test('a read that is given up fails without waiting for the catalogue, and its fallback is invalidated', async () => {
    const client = trackMongo(mongoClient(world.place, { maxPoolSize: 1 }), { cache: world.cache });
    world.closing(client, () => client.close());
    const posts = client.db().collection('posts');
    await posts.findOne();
    const order = [];
    await world.direct.client.withSession(async (session) => {
      // The pool's one connection is taken by a write that waits for this transaction.
      session.startTransaction();
      await world.direct.collection('comments').deleteOne({ _id: 1 }, { session });
      const blocked = client
        .db()
        .collection('comments')
        .deleteOne({ _id: 1 }, { maxTimeMS: 5000 })
        .catch(() => order.push('the write timed out'));
      await once(client, 'connectionCheckedOut');
      await world
        .value(() =>
          posts
            .findOne({ _id: 1 }, { signal: AbortSignal.timeout(20) })
            .catch(() => order.push('the read failed')),
        )
        .get();
      await session.abortTransaction();
      await blocked;
    });
    expect(order).toEqual(['the read failed']);
    const fallback = world.value(() =>
      client
        .db()
        .collection('other')
        .findOne({ $nothing: 1 })
        .catch(() => null),
    );
    await fallback.get();
    await client.db().collection('other').insertOne({});
    expect(await fallback.isCached()).toBe(false);
  });

  test('the list of databases is not stored', async () => {
    const admin = open().db.admin();
    const values = [() => admin.listDatabases(), () => admin.command({ listDatabases: 1 })].map((list) =>
      world.value(async () => (await list()).databases.length),
    );
    expect(await areCached([...values, ...values])).toEqual([false, false, false, false]);
    expect(world.events).toEqual([expect.stringContaining('databases')]);
  });

  test('what may come from a secondary is not stored', async () => {
    const connection = world.place.connection.replace('directConnection=true', 'replicaSet=test');
    const client = trackMongo(mongoClient({ connection }), { cache: world.cache });
    world.closing(client, () => client.close());
    const posts = client.db().collection('posts', { readPreference: 'secondaryPreferred' });
    const [lagging, current] = [{}, { readPreference: 'primary' }].map((options) =>
      world.value(() => posts.findOne({ _id: 1 }, options)),
    );
    expect(await areCached([lagging, lagging, current, current])).toEqual([false, false, false, true]);
    expect(world.events).toEqual([expect.stringContaining('secondary')]);
  });

  test('nor is what comes over a direct connection to a secondary, from its first read on', async () => {
    const { client, posts } = open();
    // The tests' server is a primary, so the driver's descriptions of it are changed.
    client.on('topologyDescriptionChanged', ({ newDescription }) => {
      for (const server of newDescription.servers.values())
        if (server.type === 'RSPrimary') server.type = 'RSSecondary';
    });
    const value = world.value(() => posts.findOne({ _id: 1 }));
    expect(await areCached([value, value, value])).toEqual([false, false, false]);
    expect(world.events).toEqual([expect.stringContaining('secondary')]);
  });

  test('what is read in a transaction that began earlier, or has written, is not stored', async () => {
    const { client, posts } = open();
    await client.withSession(async (session) => {
      session.startTransaction();
      await posts.findOne({ _id: 2 }, { session });
      const value = world.value(() => posts.findOne({ _id: 1 }, { session }));
      expect(await areCached([value, value])).toEqual([false, false]);
      await session.abortTransaction();
      const own = world.value(async () => {
        session.startTransaction();
        await posts.updateOne({ _id: 1 }, RETITLE, { session });
        return posts.findOne({ _id: 1 }, { session }).finally(() => session.abortTransaction());
      });
      expect(await areCached([own, own])).toEqual([false, false]);
    });
  });

  test('the driver’s value classes are stored as themselves', async () => {
    const { db } = open();
    const document = {
      _id: new ObjectId(),
      price: Decimal128.fromString('1.10'),
      token: new UUID(),
      big: Long.MAX_VALUE,
    };
    await db.collection('typed').insertOne(document);
    const [value] = await byIds(db.collection('typed'), document._id);
    expect(await value.get()).toStrictEqual(document);
  });

  test('it takes the options and has the methods of queryCache, and tracking twice changes nothing', async () => {
    const { client, db, posts } = open({ ignoreTables: ['comments'], triggers: { audit: ['posts'] } });
    expect(trackMongo(client, { cache: world.cache })).toBe(client);
    const values = [...(await byIds(posts, 1)), ...(await byIds(db.collection('comments'), 1))];
    await db.collection('comments').deleteMany();
    await db.collection('audit').insertOne({});
    expect(await areCached(values)).toEqual([false, true]);
    await client.invalidateTables('comments');
    expect(await areCached(values)).toEqual([true, false]);
    await client.refreshSchema();
    expect(await areCached(values)).toEqual([false, false]);
  });

  test.each(
    ['Mongoose 8', 'Mongoose 5'].flatMap((name) => [
      [name, 'at once'],
      [name, 'on `connected`'],
    ]),
  )(
    'a read that %s buffered before it connected leaves nothing stale, if it is tracked %s',
    async (name, when) => {
      const track = (tracker, target) => tracker(target, { cache: world.cache });
      const isEarly = when === 'at once';
      const opening = MONGODB_LIBRARIES[name]({
        place: world.place,
        size: 2,
        track: isEarly ? track : () => {},
      });
      const blog = world.closing(opening.early, () => blog.close());
      if (!isEarly) blog.Post.db.on('connected', () => track(trackMongo, blog.Post.db.getClient()));
      const values = [() => blog.post(1), () => blog.Post.collection.findOne({ _id: 1 })].map((load) =>
        world.value(load),
      );
      await Promise.all([opening, ...values.map((value) => value.get())]);
      await blog.retitle(1, 'new');
      for (const value of values) expect((await value.get()).title).toBe('new');
      expect(await areCached(values)).toEqual([true, true]);
    },
  );
};
