const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { memoryStore } = require('@x/cache-core');
const { fragmentCache, partial } = require('@x/fragment');
const express = require('express');
const { scratchDirectory } = require('../../../test/support/server-process.js');
const { serve } = require('../../../test/support/site.js');
const { remoteStore } = require('../../../test/support/stores.js');
const { ENGINES } = require('./support/engines.js');
const { site, watchedCache } = require('./support/site.js');

const note = (name) => ({ call: 'note', args: [JSON.stringify(name)] });
const cached = (id, ...body) => ({ fragment: id, body: [note(id), ...body] });

describe.each(ENGINES)('$name, with the view cache on', (engine) => {
  /** Returns a function that starts a release: its own folder of views and its own cache, on one store. */
  function releases() {
    const data = memoryStore();
    return (views) => site(engine, views, { store: remoteStore(undefined, data) });
  }

  test.each([
    ['its own template', (text) => ({ page: [cached('a', text)] })],
    ['the include that it is in', (text) => ({ page: [{ include: 'part' }], part: [cached('a', text)] })],
    ['an include in its body', (text) => ({ page: [cached('a', { include: 'part' })], part: [text] })],
  ])('a fragment is a miss once %s has changed, and a hit until then', async (_, viewsWith) => {
    const release = releases();
    const show = async (text) => (await release(viewsWith(text))).same('page');
    expect([await show('old'), await show('old'), await show('new')]).toEqual([['a'], [], ['a']]);
  });

  test('a template that the engine had already compiled counts too', async () => {
    const release = releases();
    const viewsWith = (text) => ({
      first: [{ include: 'part' }],
      page: [cached('a', { include: 'part' })],
      part: [text],
    });
    const old = await release(viewsWith('old'));
    await old.same('first');
    // A deploy in place changes the file under the old process, which keeps what it has compiled.
    old.write('part', ['new']);
    await old.get('page');
    expect(await (await release(viewsWith('new'))).same('page')).toEqual(['a']);
  });

  test("a fragment takes over the templates of an inner one's hit", async () => {
    const release = releases();
    const inner = cached('inner', { include: 'part' });
    const viewsWith = (text) => ({ first: [inner], page: [cached('outer', inner)], part: [text] });
    const old = await release(viewsWith('old'));
    expect([await old.same('first'), await old.same('page')]).toEqual([['inner'], ['outer']]);
    expect(await (await release(viewsWith('new'))).same('page')).toContain('inner');
  });

  test('a change in a template that its request did not use leaves it a hit', async () => {
    const release = releases();
    for (const [text, rendered] of [
      ['old', ['a']],
      ['new', []],
    ]) {
      const { same } = await release({ other: [text], page: [cached('a', 'text')] });
      await same('other');
      expect(await same('page')).toEqual(rendered);
    }
  });
});

test.each(['cached', 'plain'])(
  'a partial is a miss once its view has changed, with the %s engine',
  async (side) => {
    const [engine] = ENGINES;
    const ejs = engine.create();
    const { path, remove } = scratchDirectory();
    const store = memoryStore();
    async function deploy(text, run) {
      writeFileSync(join(path, 'card.ejs'), `${text} <%= run %>`);
      ejs.clearCache();
      const app = express().engine('ejs', engine[side](ejs)).set('views', path).enable('view cache');
      app.locals.run = run;
      app.use(fragmentCache({ cache: watchedCache({ store }).cache }), async (req, res) =>
        res.send(await partial('card.ejs')),
      );
      return (await (await serve(app)).get('/')).text;
    }
    try {
      expect([await deploy('old', 1), await deploy('old', 2), await deploy('new', 3)]).toEqual([
        'old 1',
        'old 1',
        'new 3',
      ]);
    } finally {
      remove();
    }
  },
);
