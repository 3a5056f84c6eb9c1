const { memoryStore } = require('@x/cache-core');
const { createParams } = require('@x/db-params');
const { fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const request = require('supertest');
const { useWorld } = require('../support/database-world');
const { remoteStore } = require('../support/stores');

const world = useWorld('sqlite');

/** A site that declares no tag. `runs` lists the levels that had to be built. */
async function openSite(store, place) {
  const { db, cache } = world.open({ store, place });
  const params = await createParams(world.connect(place), { cache, defaults: { motto: 'hello' } });
  const runs = [];
  const noting = (level, build) => () => (runs.push(level), build());
  const title = async (knex) => (await knex('posts').where({ id: 1 }).first()).title;
  const value = () =>
    cache.getOrSet(
      'title',
      noting('value', () => db.cache(title)),
    );
  const pages = {
    nested: () => fragment('title', noting('fragment', value)),
    direct: () => title(db),
    motto: () => params.get('motto'),
    inherited: async () => {
      const text = await title(db);
      return fragment('inherited', () => text);
    },
    draft: async () => {
      const trx = await db.transaction();
      await trx('posts').update({ title: 'draft' });
      return title(trx).finally(() => trx.rollback());
    },
  };
  const app = express().use(pageCache({ cache }), fragmentCache({ cache }));
  app.get('/:name', async (req, res) => res.send(await noting('page', pages[req.params.name])()));
  async function visit(name) {
    runs.length = 0;
    const { text } = await request(app).get(`/${name}`).set('Host', 'site.example').expect(200);
    return [text, ...runs].join(' ');
  }
  return { db, params, visit };
}

describe.each(['one process', 'two processes'])('with nothing declared, in %s', (setting) => {
  let reader, writer;

  beforeEach(async () => {
    const [shared, place] = [memoryStore(), await world.ownPlace()];
    const isAlone = setting === 'one process';
    reader = await openSite(isAlone ? shared : remoteStore(undefined, shared), place);
    writer = isAlone ? reader : await openSite(remoteStore(undefined, shared), place);
  });

  test('a write invalidates the query, value, fragment and page built from its table, and no others', async () => {
    expect(await reader.visit('nested')).toBe('one page fragment value');
    await writer.db('notes').insert({ body: 'unrelated' });
    expect(await reader.visit('nested')).toBe('one');
    await writer.db('posts').update({ title: 'new' });
    expect(await reader.visit('nested')).toBe('new page fragment value');
  });

  test.each(['direct', 'inherited'])(
    'a write invalidates a page whose uncached read was %s',
    async (name) => {
      await reader.visit(name);
      expect(await reader.visit(name)).toBe('one');
      await writer.db('posts').update({ title: 'new' });
      expect(await reader.visit(name)).toBe('new page');
    },
  );

  test('a page is invalidated when its parameter changes, even one that was in memory and absent from the table', async () => {
    await reader.params.get('motto');
    await reader.visit('motto');
    await writer.params.set('other', 1);
    expect(await reader.visit('motto')).toBe('hello');
    await writer.params.set('motto', 'bye');
    expect(await reader.visit('motto')).toBe('bye page');
  });

  test('a page built from uncommitted rows is not stored', async () => {
    await reader.visit('draft');
    expect(await reader.visit('draft')).toBe('draft page');
  });
});
