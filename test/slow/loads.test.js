const { AsyncResource } = require('node:async_hooks');
const express = require('express');
const { addTags, createCache, memoryStore, requestScope } = require('@x/cache-core');
const { fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const { fakeClock } = require('../support/clock');
const { serve } = require('../support/site');
const { remoteStore } = require('../support/stores');
const { gate, settle, until } = require('../support/waiting');

const never = () => new Promise(() => {});
const down = () => Promise.reject(new Error('down'));
const outcomeOf = (promise) =>
  promise.catch((error) => (error.name === 'Error' ? error.message : error.name));

let clock;
let errors;
const caches = [];
beforeEach(() => void ([clock, errors] = [fakeClock(), []]));
afterEach(() => {
  clock.restore();
  return Promise.all(caches.splice(0).map((cache) => cache.close()));
});

function open(options) {
  const cache = createCache({ timeout: '10s', ...options });
  caches.push(cache.on('error', (error) => errors.push(error.message)).on('warning', () => {}));
  return cache;
}

/** Each gives a function that asks for one entry, and gives its text or its error. */
const LEVELS = {
  value: async (cache) => (load, options) => outcomeOf(cache.getOrSet('key', load, options)),
  async fragment(cache) {
    const calls = [];
    const app = express().use(fragmentCache({ cache }));
    app.get('/:call', async (req, res) =>
      res.send(await outcomeOf(fragment('key', ...calls[req.params.call]))),
    );
    const site = await serve(app);
    return async (load, options) => (await site.get(`/${calls.push([options, load]) - 1}`)).text;
  },
};
const STORES = { memory: () => memoryStore(), shared: () => remoteStore() };

describe.each(Object.keys(LEVELS).flatMap((level) => Object.keys(STORES).map((store) => [level, store])))(
  'a %s in a %s store',
  (level, store) => {
    const STALE = { duration: 10, staleIfError: '1h', tags: 'rates' };
    let cache;
    let ask;
    beforeEach(async () => (ask = await LEVELS[level]((cache = open({ store: STORES[store]() })))));

    async function expire() {
      await ask(() => 'old', STALE);
      clock.advance(11);
    }

    test('after softTimeout all get the stale entry, while one load goes on and is stored', async () => {
      await expire();
      const late = gate();
      const load = jest.fn(() => late.promise);
      const options = { ...STALE, softTimeout: 20 };
      expect(await Promise.all([1, 2, 3].map(() => ask(load, options)))).toEqual(['old', 'old', 'old']);
      late.open('new');
      await until(() => cache.stats().sets === 2);
      expect([await ask(load, options), load.mock.calls.length, errors]).toEqual(['new', 1, []]);
      expect(cache.stats()).toMatchObject({ hits: 4, misses: 1 });
    });

    test('a late result that was invalidated is not stored', async () => {
      await expire();
      const late = gate();
      const load = jest.fn(() => late.promise);
      expect(await ask(load, { ...STALE, softTimeout: 20 })).toBe('old');
      await until(() => load.mock.calls.length);
      await cache.invalidate('rates');
      late.open('late');
      await settle();
      expect(await ask(() => 'newer', STALE)).toBe('newer');
    });

    test('a late failure is reported', async () => {
      await expire();
      const late = gate();
      expect(await ask(() => late.promise, { ...STALE, softTimeout: 20 })).toBe('old');
      late.fail(new Error('down'));
      await until(() => errors.length);
      expect(errors).toEqual([expect.stringMatching(/^Refreshing .* failed: down$/)]);
    });

    test('neither time-out serves an entry that was invalidated meanwhile', async () => {
      await expire();
      const load = () => cache.invalidate('rates').then(never);
      expect(await ask(load, { ...STALE, softTimeout: 200, hardTimeout: 300 })).toBe('TimeoutError');
    });

    test('after hardTimeout callers get the stale entry, or a TimeoutError, and the late result is dropped', async () => {
      const late = gate();
      expect(await ask(() => late.promise, { ...STALE, hardTimeout: '50ms' })).toBe('TimeoutError');
      late.open('cut short');
      await expire();
      expect(await ask(never, { ...STALE, hardTimeout: '50ms' })).toBe('old');
      expect(errors).toEqual([expect.stringContaining('took over 50 ms')]);
    });

    test('a caller with more patience loads for itself', async () => {
      const hang = jest.fn(() => (clock.advance(0.2), never()));
      const first = ask(hang, { hardTimeout: 200 });
      await until(() => hang.mock.calls.length);
      expect(await Promise.all([first, ask(() => 'own', {})])).toEqual(['TimeoutError', 'own']);
    });

    test.each([
      ['an error', down, 'down'],
      ['a time-out', () => (clock.advance(0.2), never()), 'TimeoutError'],
    ])('%s is repeated for errorDuration, to those who ask for that', async (_, fail, outcome) => {
      const load = jest.fn(fail);
      const options = { hardTimeout: 200, errorDuration: 10 };
      expect(await Promise.all([1, 2, 3].map(() => ask(load, options)))).toEqual(Array(3).fill(outcome));
      clock.advance(9);
      expect([await ask(load, options), load.mock.calls.length]).toEqual([outcome, 1]);
      expect(await ask(() => Promise.reject(new Error('own')), {})).toBe('own');
      clock.advance(2);
      expect(await ask(() => 'up', options)).toBe('up');
    });

    test.each([
      ['a declared tag', () => cache.invalidate('declared')],
      ['a tag that it added', () => cache.invalidate('added')],
      ["an inner value's tag", () => cache.invalidate('inner')],
      ['an inner value', () => cache.set('inner', 2)],
      ['a flush', () => cache.flush()],
    ])('a remembered error ends with %s, also during the load', async (_, change) => {
      const options = { errorDuration: '1h', tags: 'declared' };
      const fromOutside = AsyncResource.bind(change);
      const load = async () => (addTags('added'), await cache.getOrSet('inner', () => 1, { tags: 'inner' }));
      expect(await ask(() => load().then(fromOutside).then(down), options)).toBe('down');
      expect(await ask(() => load().then(() => Promise.reject(new Error('again'))), options)).toBe('again');
      await cache.invalidate('another');
      expect(await ask(() => 'up', options)).toBe('again');
      await change();
      expect(await ask(() => 'up', options)).toBe('up');
    });

    test('a stale entry is served in place of a remembered error, with no load', async () => {
      await expire();
      const load = jest.fn(down);
      for (let round = 0; round < 3; round++) {
        expect(await ask(load, { ...STALE, errorDuration: '1m' })).toBe('old');
        clock.advance(6);
      }
      expect(load).toHaveBeenCalledTimes(1);
    });

    test.each(['AbortError', 'TimeoutError'])("a caller's %s is not remembered", async (name) => {
      expect(await ask(() => Promise.reject(new DOMException('gone', name)), { errorDuration: 10 })).toBe(
        name,
      );
      expect(await ask(() => 'up', { errorDuration: 10 })).toBe('up');
    });
  },
);

describe('a value', () => {
  test("has its loader's signal aborted by the time the caller hears of the time-out", async () => {
    let signal;
    const error = await open()
      .getOrSet('key', (context) => (({ signal } = context), never()), { hardTimeout: 20 })
      .catch((thrown) => thrown);
    expect([error.name, error.message, signal.reason]).toEqual([
      'TimeoutError',
      "Loading the value of 'key' took over 20 ms",
      error,
    ]);
  });

  describe.each([
    ['hardTimeout', {}, { hardTimeout: 100 }],
    ['refresh that hangs', { lockTimeout: 50 }, { staleWhileRevalidate: 60 }],
  ])("that is aborted by an enclosing load's %s", (_, settings, options) => {
    test.each([
      ['as it is', (reason) => reason],
      ['as a cause', (cause) => new Error('fetch failed', { cause })],
    ])('passes that on to nobody, if its loader throws the reason %s', async (__, wrap) => {
      const cache = open(settings);
      await cache.set('outer', 'old', { duration: 1, ...options });
      clock.advance(2);
      const inner = (load) => cache.getOrSet('inner', load, { errorDuration: 10 });
      const [begun, aborted] = [gate(), gate()];
      const request = (signal) => {
        signal.addEventListener('abort', () => aborted.fail(wrap(signal.reason)));
        return (begun.open(), aborted.promise);
      };
      void outcomeOf(cache.getOrSet('outer', ({ signal }) => inner(() => request(signal)), options));
      await begun.promise;
      const waiting = options.hardTimeout && outcomeOf(inner(() => 'up'));
      await outcomeOf(aborted.promise).then(settle);
      expect([(await waiting) ?? 'up', await outcomeOf(inner(() => 'up'))]).toEqual(['up', 'up']);
    });
  });

  describe('whose remembered error a caller changes', () => {
    class ApiError extends Error {
      status = 502;
    }
    const askWith = (cache, load) => () =>
      cache.getOrSet('key', load, { errorDuration: 10 }).catch((error) => error);

    test.each([
      ['by its message, as EJS does', (error) => (error.message = `For Ann: ${error.message}`)],
      ['by its stack', (error) => (error.stack += 'Ann')],
      ['by a new field', (error) => (error.user = 'Ann')],
      ['by deleting a field', (error) => delete error.status],
    ])('%s gives the others the error as it was thrown', async (_, change) => {
      const thrown = new ApiError('down');
      const { stack } = thrown;
      const load = jest.fn(() => Promise.reject(thrown));
      const ask = askWith(open(), load);
      expect(await ask()).toBe(thrown);
      expect(await ask()).toBe(thrown);
      change(thrown);
      for (let caller = 0; caller < 2; caller++) {
        const error = await ask();
        expect(error).toBeInstanceOf(ApiError);
        expect([error.message, error.stack, { ...error }]).toEqual(['down', stack, { status: 502 }]);
        change(error);
      }
      expect(load).toHaveBeenCalledTimes(1);
    });

    test("loads again if the error has private fields, which can't be copied", async () => {
      class Sealed extends Error {
        #status = 502;
        get status() {
          return this.#status;
        }
      }
      const ask = askWith(open(), () => Promise.reject(new Sealed('down')));
      const first = await ask();
      expect(await ask()).toBe(first);
      first.user = 'Ann';
      const { status, user } = await ask();
      expect([status, user]).toEqual([502, undefined]);
    });
  });

  test('has a refresh in the background aborted too', async () => {
    const cache = open();
    const options = { duration: 1, staleWhileRevalidate: 60, hardTimeout: 20 };
    await cache.set('key', 'old', options);
    clock.advance(2);
    const load = jest.fn(never);
    expect(await cache.getOrSet('key', load, options)).toBe('old');
    await until(() => errors.length);
    expect(load.mock.calls[0][0].signal.aborted).toBe(true);
  });

  test.each([
    ['set', (cache) => cache.set('key', 'brief', 1)],
    ['delete', (cache) => cache.delete('key')],
    ['flush', (cache) => cache.flush()],
  ])("loses its remembered error to another process's %s", async (_, change) => {
    const data = memoryStore();
    const [cache, other] = [1, 2].map(() => open({ store: remoteStore(undefined, data) }));
    const ask = (load) => outcomeOf(cache.getOrSet('key', load, { errorDuration: '1h' }));
    expect([await ask(down), await ask(() => 'up')]).toEqual(['down', 'down']);
    await change(other);
    clock.advance(2);
    expect(await ask(() => 'up')).toBe('up');
  });

  test('does not come back if it is deleted between the lookup and the load', async () => {
    const data = memoryStore();
    const other = open({ store: remoteStore(undefined, data) });
    let isArmed = false;
    const deleting = async (name, [swaps], proceed) => {
      if (isArmed && name === 'swap' && swaps[0].key === other.buildKey('key'))
        await ((isArmed = false), other.delete('key'));
      return proceed();
    };
    const cache = open({ store: remoteStore(deleting, data) });
    const options = { duration: 1, staleIfError: '1h' };
    await cache.set('key', 'old', options);
    clock.advance(2);
    isArmed = true;
    expect(await outcomeOf(cache.getOrSet('key', down, options))).toBe('down');
  });

  test('is loaded once when hardTimeout is as long as lockTimeout', async () => {
    const cache = open({ lockTimeout: 200 });
    const load = jest.fn(() => (clock.advance(0.2), never()));
    const ask = () => outcomeOf(cache.getOrSet('key', load, { hardTimeout: 200 }));
    const first = ask();
    await until(() => load.mock.calls.length);
    expect([await ask(), await first, load.mock.calls.length]).toEqual(['TimeoutError', 'TimeoutError', 1]);
  });

  test('starts no load for callers that have had the stale entry', async () => {
    const cache = open({ lockTimeout: 30 });
    const options = { duration: 1, staleIfError: '1h', softTimeout: 5 };
    await cache.set('key', 'old', options);
    clock.advance(2);
    const load = jest.fn(never);
    await Promise.all(Array.from({ length: 20 }, () => cache.getOrSet('key', load, options)));
    await until(() => errors.length);
    expect(load).toHaveBeenCalledTimes(1);
  });

  test.each([{ softTimeout: 0 }, { hardTimeout: 'soon' }, { errorDuration: -1 }])('refuses %p', (options) =>
    expect(open().getOrSet('key', never, options)).rejects.toThrow(`"${Object.keys(options)}" option takes`),
  );
});

describe('in a request', () => {
  const refuse = (name) => Promise.reject(new Error(`not for ${name}`));
  const READS = {
    'the user': (req) => refuse(req.user.name),
    'a header': (req) => refuse(req.get('x-name')),
    'a local': (req) => refuse(req.res.locals.name),
  };
  const identify = (req, res, next) => {
    req.user = { name: (res.locals.name = req.get('x-name')) };
    next();
  };

  describe.each([
    ['a loader', () => requestScope(), (cache, run) => cache.getOrSet('key', run, { errorDuration: 10 })],
    [
      'a loader in a page',
      (cache) => pageCache({ cache, shared: 'auto' }),
      (cache, run) => cache.getOrSet('key', run, { errorDuration: 10 }),
    ],
    [
      'a fragment',
      (cache) => fragmentCache({ cache, errorDuration: 10 }),
      (cache, run) => fragment('key', run),
    ],
  ])('the error of %s', (_, middleware, ask) => {
    async function errorsOf(run) {
      const cache = open();
      const app = express().use(identify, middleware(cache));
      const site = await serve(
        app.get('/', async (req, res) => res.send(await outcomeOf(ask(cache, () => run(req))))),
      );
      return [
        (await site.get('/', { 'x-name': 'Ann' })).text,
        (await site.get('/', { 'x-name': 'Bob' })).text,
      ];
    }

    test.each(Object.entries(READS))('that read %s is not remembered', async (__, run) => {
      expect(await errorsOf(run)).toEqual(['not for Ann', 'not for Bob']);
    });

    test('that read nothing is', async () => {
      let runs = 0;
      expect(await errorsOf(() => refuse(++runs))).toEqual(['not for 1', 'not for 1']);
    });
  });

  test.each([
    ['a remembered error', down, { errorDuration: 10 }],
    ['a TimeoutError', never, { hardTimeout: 20 }],
  ])('a page and a fragment that caught %s are not stored', async (_, load, options) => {
    const cache = open();
    const body = jest.fn(() => outcomeOf(cache.getOrSet('key', load, options)));
    const app = express().use(fragmentCache({ cache }), pageCache({ cache }));
    const site = await serve(app.get('/', async (req, res) => res.send(await fragment('box', body))));
    for (const runs of [1, 2]) {
      expect((await site.get('/')).cacheStatus).toBe('x-cache; fwd=miss; detail=load-failed');
      expect(body).toHaveBeenCalledTimes(runs);
    }
  });

  test.each([
    ['in the page', (read) => [(req, res, next) => next(), read]],
    ['before the page', (read) => [read, (req, res, next) => next()]],
  ])('a page built from a stale value that was read %s does not say "stored"', async (_, order) => {
    const cache = open();
    const options = { duration: 1, staleIfError: '1h' };
    await cache.set('key', 'old', options);
    clock.advance(2);
    const [before, after] = order(
      (req, res, next) => void cache.getOrSet('key', down, options).then(() => next()),
    );
    const site = await serve(
      express().use(requestScope(), before, pageCache({ cache }), after, (req, res) => res.send('x')),
    );
    expect((await site.get('/')).cacheStatus).toBe('x-cache; fwd=miss; detail=expired');
  });

  test('nor does a page whose tag was invalidated while it was rendered', async () => {
    const cache = open();
    const app = express().use(pageCache({ cache, tags: 'posts' }), (req, res) =>
      cache.invalidate('posts').then(() => res.send('x')),
    );
    expect((await (await serve(app)).get('/')).cacheStatus).toBe('x-cache; fwd=miss; detail=invalidated');
  });

  test('a page takes none of the three options', () => {
    expect(() => pageCache({ cache: open(), softTimeout: 100 })).toThrow(/unknown option "softTimeout"/);
  });
});
