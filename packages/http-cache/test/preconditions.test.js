const { httpCache } = require('@x/http-cache');
const compression = require('compression');
const { FRAMEWORKS, clientOf, handlerOf } = require('./support');

const MAY = 'Wed, 01 May 2024 12:00:00 GMT';
const APRIL = 'Mon, 01 Apr 2024 12:00:00 GMT';

describe.each(FRAMEWORKS)('preconditions on %s', (_, build) => {
  function resource(options, ...earlier) {
    const state = { version: 1 };
    const handler = handlerOf((req) => String(req.method === 'GET' ? state.version : ++state.version));
    const validators = { etagSeed: () => state.version, lastModified: () => MAY, preconditions: true };
    return { state, send: clientOf(build, ...earlier, httpCache({ ...validators, ...options }), handler) };
  }

  test('the second of two writes to one version gets 412, and changes nothing', async () => {
    const { send, state } = resource({}, compression({ threshold: 0 }));
    const ifMatch = { 'If-Match': `"other", ${(await send()).headers.etag}` };
    const { headers } = await send(ifMatch, 'put').expect(200);
    expect(headers).not.toHaveProperty('cache-control');
    await send(ifMatch, 'put').expect(412);
    expect(state.version).toBe(2);
  });

  test('a weak ETag never matches', async () => {
    const { send } = resource();
    await send({ 'If-Match': `W/${(await send()).headers.etag}` }, 'put').expect(412);
  });

  test('* asks only that the resource exists', async () => {
    await resource().send({ 'If-Match': '*' }, 'delete').expect(200);
    const missing = resource({ etagSeed: () => null, lastModified: () => null });
    await missing.send({ 'If-Match': '*' }, 'delete').expect(412);
  });

  test.each([
    [{ 'If-Unmodified-Since': APRIL }, 412],
    [{ 'If-Unmodified-Since': MAY }, 200],
    [{ 'If-Unmodified-Since': 'never' }, 200],
    [{ 'If-Unmodified-Since': APRIL, 'If-Match': '*' }, 200],
    [{}, 200],
  ])('%j gives %i', async (headers, status) => {
    await resource().send(headers, 'patch').expect(status);
  });

  test('they are off by default', async () => {
    await resource({ preconditions: undefined }).send({ 'If-Match': '"other"' }, 'put').expect(200);
  });
});
