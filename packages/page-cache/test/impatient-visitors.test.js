const { finished, Readable } = require('node:stream');
const { memoryStore } = require('@x/cache-core');
const compression = require('compression');
const onFinished = require('on-finished');
const { remoteStore } = require('../../../test/support/stores');
const { gate, settle, until } = require('../../../test/support/waiting');
const { html, middleware, onEachFramework, PAGE } = require('./support');

onEachFramework((start) => {
  /**
   * A site whose handler calls `begin`, waits for `site.finish(run)`, and then calls `end`. `visit()` resolves
   * once its request is in, to a function that makes it leave.
   */
  async function slowSite({
    begin,
    end = (req, res) => html(res, PAGE),
    before = [],
    using,
    ...options
  } = {}) {
    const [arrived, gates] = [[], []];
    const handler = async (req, res, given) => {
      const state = begin?.(req, res, given);
      await (gates[given.run] = gate()).promise;
      return end(req, res, state, given);
    };
    const site = await start(handler, {
      using: { lockTimeout: '1h', timeout: '1m', ...using },
      before: [...before, middleware((req, res) => arrived.push(res))],
      ...options,
    });
    async function arrival(send) {
      const index = arrived.length;
      const sent = send();
      await until(() => arrived[index]);
      await settle();
      return { sent, res: arrived[index] };
    }
    return Object.assign(site, {
      finish: async (run) => ((await until(() => gates[run])).open(), settle()),
      wait: async () => ({ answer: (await arrival(() => site.get('/'))).sent }),
      async visit(headers) {
        const { sent, res } = await arrival(() => site.open('/', headers));
        return async (how = 'destroy') => {
          sent.socket[how]();
          await until(() => res.destroyed);
          await settle();
        };
      },
    });
  }

  const several = async (count, task) => {
    const results = [];
    while (results.length < count) results.push(await task());
    return results;
  };
  const expectPages = async (waiting) => {
    for (const { answer } of waiting) expect((await answer).text).toBe(PAGE);
  };
  const listens = (req, res) => res.on('close', () => {});

  describe.each([
    ['in memory', () => memoryStore()],
    ['on a shared store', () => remoteStore()],
  ])('%s', (_, store) => {
    test('waiters who have left neither take over nor run the handler', async () => {
      const site = await slowSite({ begin: listens, using: { store: store() } });
      const leader = await site.visit();
      const patient = await several(5, site.wait);
      for (const leave of await several(4, site.visit)) await leave();
      await leader();
      await site.finish(2);
      await expectPages(patient);
      expect(site.runs).toBe(2);
    });

    test("leaders who leave one after another don't use up the others' waits", async () => {
      const site = await slowSite({ begin: listens, using: { store: store() } });
      const leader = await site.visit();
      const patient = await several(5, site.wait);
      const impatient = await several(4, site.visit);
      for (const [index, leave] of [leader, ...impatient.reverse()].entries()) {
        await leave();
        await until(() => site.runs > index + 1);
      }
      await site.finish(6);
      await expectPages(patient);
      expect(site.runs).toBe(6);
    });

    test('a page that is slower than every visitor is stored, after two runs at most', async () => {
      const site = await slowSite({ using: { store: store() } });
      let leave = await site.visit();
      for (let visitor = 0; visitor < 6; visitor++) {
        const next = await site.visit();
        await leave();
        leave = next;
      }
      const last = await site.wait();
      await site.finish(1);
      expect(await last.answer).toMatchObject({ hit: true, text: PAGE });
      expect(site.runs).toBe(2);
    });
  });

  test('requests that have left still reach a handler whose responses are never shared', async () => {
    const site = await slowSite({ end: (req, res) => html(res, 'counted', { 'Cache-Control': 'no-store' }) });
    const leader = await site.visit();
    for (const leave of await several(3, site.visit)) await leave();
    await leader();
    await site.finish(1);
    expect(site.runs).toBe(4);
  });

  describe('a page that is finished after its client has left', () => {
    async function secondVisit(options, { how, meanwhile, isStored } = {}) {
      const site = await slowSite(options);
      await (
        await site.visit({ 'accept-encoding': 'gzip' })
      )(how);
      await meanwhile?.(site);
      await site.finish(1);
      if (isStored) await until(() => site.cache.stats().sets > 0);
      const { answer } = await site.wait();
      if (!isStored) await site.finish(2);
      return answer;
    }
    const logged = middleware((req, res) => onFinished(res, () => {}));
    const onBoth = (req, res, listener) => res.on('finish', listener).on('close', listener);

    test.each([
      ['closed the connection', {}],
      ['reset the connection', { how: 'resetAndDestroy' }],
      [
        'had the head written early',
        { begin: (req, res) => res.writeHead(200), end: (req, res) => res.end(PAGE) },
      ],
      ['is logged as morgan does it', { before: [logged] }],
      ['is logged at any end', { before: [middleware((req, res) => onBoth(req, res, () => res.destroyed))] }],
      ['is compressed before the cache', { before: [compression()] }],
      ['is compressed after the cache', { after: [compression()] }],
      ['was checked only before', { begin: (req) => req.socket.destroyed }],
    ])('is stored if the request %s', async (_, { how, ...options }) => {
      expect(await secondVisit(options, { how, isStored: true })).toMatchObject({ hit: true, text: PAGE });
    });

    /** A handler that learns of the disconnect through `listen`, and then stops early. */
    const cutBy = (listen) => ({
      begin(req, res) {
        const state = { isGone: false };
        listen(req, res, () => (state.isGone = true));
        return state;
      },
      end: (req, res, { isGone }) => html(res, isGone ? 'cut short' : PAGE),
    });
    const cutIf = (isGone) => ({ end: (req, res) => html(res, isGone(req, res) ? 'cut short' : PAGE) });
    const toldBy = (listen) => ({
      before: [middleware((req, res) => listen(req, res, () => (req.isGone = true)))],
      ...cutIf((req) => req.isGone),
    });
    const signalled = middleware((req, res) => {
      const controller = new AbortController();
      req.cancellation = controller.signal;
      onBoth(req, res, () => controller.abort());
    });

    test.each([
      ["listens for the response's close", cutBy((req, res, stop) => res.once('close', stop))],
      ['listens for any end', cutBy(onBoth)],
      ["listens for the request's close", cutBy((req, res, stop) => req.on('close', stop))],
      ["listens for 'aborted'", cutBy((req, res, stop) => req.once('aborted', stop))],
      ["listens for the socket's close", cutBy((req, res, stop) => req.socket.once('close', stop))],
      ["listens for the socket's end", cutBy((req, res, stop) => req.socket.once('end', stop))],
      ['uses stream.finished()', cutBy((req, res, stop) => finished(res, stop))],
      ['uses on-finished', cutBy((req, res, stop) => onFinished(res, stop))],
      ['uses it after a logger', { before: [logged], ...cutBy((req, res, stop) => onFinished(res, stop)) }],
      ['reads req.aborted', cutIf((req) => req.aborted)],
      ['reads req.destroyed', cutIf((req) => req.destroyed)],
      ['reads res.closed', cutIf((req, res) => res.closed)],
      ['reads res.destroyed', cutIf((req, res) => res.destroyed)],
      ['reads socket.writable', cutIf((req) => !req.socket.writable)],
      ['is told by an earlier listener on the response', toldBy((req, res, stop) => res.once('close', stop))],
      [
        'is told by an earlier listener on the socket',
        toldBy((req, res, stop) => req.socket.once('close', stop)),
      ],
      ['has a signal', { before: [signalled], ...cutIf((req) => req.cancellation.aborted) }],
      ['stops when a write fails', { end: (req, res) => res.write(PAGE, () => res.end()) }],
      ['pipes a stream', { end: (req, res) => Readable.from([PAGE.slice(0, 9), PAGE.slice(9)]).pipe(res) }],
    ])('is not stored if the handler %s', async (_, options) => {
      expect(await secondVisit(options)).toMatchObject({ hit: false, text: PAGE });
    });

    test('is stored if a callback outside its context sends it', async () => {
      let held;
      const site = await slowSite({ begin: (req, res) => (held = res) });
      await (
        await site.visit()
      )();
      html(held, PAGE);
      await until(() => site.cache.stats().sets > 0);
      expect(await site.get('/')).toMatchObject({ hit: true, text: PAGE });
    });

    test('is not stored if it was invalidated after the client left', async () => {
      const meanwhile = ({ cache }) => cache.invalidate('tag');
      expect(await secondVisit({ tags: 'tag' }, { meanwhile })).toMatchObject({ hit: false });
    });

    test('depends on what it read after the client left', async () => {
      const end = async (req, res, state, { cache }) =>
        html(res, await cache.getOrSet('key', () => PAGE, { tags: 'tag' }));
      const site = await slowSite({ end });
      await (
        await site.visit()
      )();
      await site.finish(1);
      expect(await site.get('/')).toMatchObject({ hit: true });
      await site.cache.invalidate('tag');
      const { answer } = await site.wait();
      await site.finish(2);
      expect(await answer).toMatchObject({ hit: false });
    });

    test('is not shared if it read the visitor after the client left', async () => {
      const end = (req, res) => html(res, req.headers.cookie ?? PAGE);
      const site = await slowSite({ end, shared: true });
      await (
        await site.visit({ cookie: 'name=ann' })
      )();
      await site.finish(1);
      const { answer } = await site.wait();
      await site.finish(2);
      expect(await answer).toMatchObject({ hit: false, text: PAGE });
    });
  });
});
