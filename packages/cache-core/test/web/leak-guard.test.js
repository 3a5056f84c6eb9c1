const { createCache } = require('@x/cache-core');
const { coreOf, RequestContext, runDetached, runOutside, Scope } = require('@x/cache-core/internal');
const { guardScope, unwatched } = require('@x/cache-core/internal/web');
const { callKeyFunction } = require('../../dist/web/guard/key-reads');

/** Runs `body` as a guarded fragment, and answers the path that it was refused for, if any. */
async function leakOf(visitor, body, { variations, locals = {} } = {}) {
  const cache = createCache();
  const warnings = [];
  cache.on('warning', ({ message }) => warnings.push(message));
  const req = Object.assign(visitor, { url: '/here?x=1', headers: visitor.headers ?? {} });
  const request = new RequestContext(req, { locals });
  if (variations) await callKeyFunction(variations, req);
  const scope = new Scope({ kind: 'fragment', cache: coreOf(cache), request });
  guardScope(scope, { cache: coreOf(cache), name: 'fragment "nav"', variations });
  await scope.run(() => body(req, cache));
  scope.close();
  await cache.close();
  expect(warnings).toHaveLength(scope.dependencies.refusal ? 1 : 0);
  return warnings[0]?.match(/^The fragment "nav" on \/here is not stored: it reads (\S+)/)[1];
}

class Model {
  #fields;
  constructor(fields) {
    this.#fields = fields;
  }
  get name() {
    return this.#fields.name;
  }
  get role() {
    return this.#fields.role;
  }
}

const alice = () => ({ name: 'Alice', role: 'editor' });

describe('what counts as reading the visitor', () => {
  test.each([
    ['req.user', {}, (req) => req.user?.name],
    ['req.user.name', { user: alice() }, (req) => req.user.name],
    ['req.user.name', { user: new Model(alice()) }, (req) => req.user.name],
    ['req.auth.sub', { auth: { sub: 1 } }, (req) => req.auth.sub],
    ['req.session.userId', { session: {} }, (req) => req.session.userId],
    ['req.session.userId', { session: {} }, (req) => 'userId' in req.session],
    ['req.sessionID', { sessionID: 'a' }, (req) => req.sessionID],
    ['req.cookies.lang', { cookies: Object.create(null) }, (req) => req.cookies.lang],
    ['req.signedCookies', { signedCookies: { a: 1 } }, (req) => JSON.stringify(req.signedCookies)],
    ['req.session.id', { session: { id: 1 } }, (req) => runOutside(() => req.session.id)],
    ['req.user', { user: alice() }, (req) => runOutside(() => req.user.name)],
    ['req.headers.cookie', {}, (req) => req.headers.cookie],
    ['req.user.name', { user: alice() }, (req, cache) => cache.getOrSet('k', () => req.user.name)],
  ])('%s, case %#', async (path, visitor, body) => {
    expect(await leakOf(visitor, body)).toBe(path);
  });

  test('a reference that was taken earlier, however deep', async () => {
    const session = { account: { user: alice() } };
    const { user } = session.account;
    expect(await leakOf({ session }, () => user.name)).toBe('req.session.account.user.name');
  });

  test('a user who is set while the scope runs', async () => {
    const user = alice();
    const body = (req) => ((req.user = user), user.name);
    expect(await leakOf({}, body)).toBe('req.user.name');
  });

  test('a frozen user, who can hide any read', async () => {
    const user = Object.freeze(alice());
    const variations = (req) => req.user.role;
    expect(await leakOf({ user }, (req) => req.user.name, { variations })).toBe('req.user.*');
    expect(await leakOf({ user }, () => user.name, { locals: { user } })).toBe('req.user.*');
    expect(await leakOf({ user }, () => 'nothing personal')).toBeUndefined();
  });

  test.each([
    ['passing the session along', (req) => ({ session: req.session, cookies: req.cookies })],
    ['a write', (req) => (req.session.seen = true)],
    ['another header', (req) => req.headers.accept],
    ['a hole', (req) => runDetached(async () => (await null, req.user.name))],
    ['the suite itself', (req) => unwatched(() => req.user.name)],
  ])('not %s', async (_, body) => {
    expect(await leakOf({ user: alice(), session: {}, cookies: {} }, body)).toBeUndefined();
  });
});

describe('what the key has read', () => {
  test.each([
    ['a plain user', () => ({ user: alice() }), (req) => req.user, 'req.user.name'],
    ['a model', () => ({ user: new Model(alice()) }), (req) => req.user, 'req.user.name'],
    ['the session', () => ({ session: { me: alice() } }), (req) => req.session.me, 'req.session.me.name'],
  ])('is exempt, and only that, in %s', async (_, visitor, userOf, path) => {
    const roleOf = (req) => userOf(req).role;
    for (const variations of [roleOf, async (req) => (await null, roleOf(req))]) {
      expect(await leakOf(visitor(), roleOf, { variations })).toBeUndefined();
      expect(await leakOf(visitor(), (req) => userOf(req).name, { variations })).toBe(path);
    }
  });

  test('includes the fields of an object that it took whole', async () => {
    const variations = (req) => req.session.filters;
    const visitor = { session: { filters: { size: 'M' } } };
    expect(await leakOf(visitor, (req) => req.session.filters.size, { variations })).toBeUndefined();
  });

  test('does not include what arrived after the key was made', async () => {
    const variations = (req) => req.cookies?.lang;
    const body = (req) => ((req.cookies = { lang: 'de' }), req.cookies.lang);
    expect(await leakOf({}, body, { variations })).toBe('req.cookies.lang');
  });

  test('is not looked into unless the result reads the visitor', async () => {
    const variations = jest.fn((req) => req.user.role);
    await leakOf({ user: alice() }, () => 'nothing personal', { variations });
    expect(variations).toHaveBeenCalledTimes(1);
  });
});

describe('the watched objects', () => {
  test('keep their identity, class, keys and values meanwhile', async () => {
    const user = new Model(alice());
    const session = { cart: { items: [1] } };
    await leakOf({ user, session }, (req) => {
      expect(req.user).toBe(user);
      expect(req.user).toBeInstanceOf(Model);
      expect(JSON.stringify(structuredClone(req.session))).toBe('{"cart":{"items":[1]}}');
      expect(Object.keys(req)).toEqual(['user', 'session', 'url', 'headers']);
    });
  });

  test('are ordinary again afterwards, with every change that was made', async () => {
    const req = { user: new Model(alice()), session: { kept: 1, changed: 1, deleted: 1 } };
    await leakOf(req, ({ session }) => {
      Object.assign(session, { changed: 2, added: 3 });
      delete session.deleted;
      req.cookies = { late: true };
    });
    const expected = { kept: 1, changed: 2, added: 3 };
    expect(Object.getOwnPropertyDescriptors(req.session)).toEqual(Object.getOwnPropertyDescriptors(expected));
    expect(Object.getPrototypeOf(req.session)).toBe(Object.prototype);
    expect(Object.getPrototypeOf(req.user)).toBe(Model.prototype);
    expect(Object.getOwnPropertyNames(req).sort()).toEqual(['cookies', 'headers', 'session', 'url', 'user']);
    expect(Object.getOwnPropertyNames(req.headers)).toEqual([]);
  });

  test('can be shared by two requests, each judged by its own reads', async () => {
    const user = alice();
    const quiet = leakOf({ user }, () => null);
    const leaking = leakOf({ user }, async () => (await quiet, user.name));
    expect(await Promise.all([quiet, leaking])).toEqual([undefined, 'req.user.name']);
    expect(Object.getOwnPropertyDescriptor(user, 'name').value).toBe('Alice');
  });
});
