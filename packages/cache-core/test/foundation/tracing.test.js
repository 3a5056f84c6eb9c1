const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

const APP = `
  const { createCache, expressionDependency, uncacheable } = require('@x/cache-core');
  (async () => {
    const cache = createCache();
    let version = 1;
    const dependency = expressionDependency('version', () => version);
    const load = () => cache.getOrSet(['post', 7], () => 'secret body', { tags: 'posts', dependency });
    await load();
    await load();
    await cache.invalidate('posts');
    await load();
    version++;
    await load();
    await cache.getOrSet('draft', () => uncacheable('a draft') ?? 1);
    cache.on('warning', () => {}).on('error', () => {});
    await cache.getOrSet('broken', () => 1, { dependency: expressionDependency('bad', () => { throw new Error('no disk'); }) });
    require('@x/cache-core/internal').coreOf(cache).events.warn('a-code', 'a warning');
  })();
`;

async function traceWith(DEBUG) {
  const env = { ...process.env, DEBUG, DEBUG_HIDE_DATE: '1', DEBUG_COLORS: '0' };
  const { stderr } = await promisify(execFile)(process.execPath, ['-e', APP], { cwd: __dirname, env });
  return stderr.split('\n').filter(Boolean);
}

test('DEBUG=x-cache:* tells each step and its cause, and no value', async () => {
  const lines = await traceWith('x-cache:*');
  // A miss looks a second time before it loads.
  expect(lines.filter((line, index) => line !== lines[index - 1])).toEqual([
    "x-cache:value miss [ 'post', 7 ]",
    "x-cache:value set [ 'post', 7 ]",
    "x-cache:value hit [ 'post', 7 ]",
    "x-cache:invalidate { tags: [ 'posts' ] }",
    'x-cache:lookup #xc:tag:s:posts was invalidated or evicted',
    "x-cache:value miss [ 'post', 7 ]",
    "x-cache:value set [ 'post', 7 ]",
    'x-cache:lookup dependency expression:version changed',
    "x-cache:value miss [ 'post', 7 ]",
    "x-cache:value set [ 'post', 7 ]",
    "x-cache:value miss 'draft'",
    'x-cache:scope this value is uncacheable: a draft',
    "x-cache:value not stored 'draft': uncacheable",
    "x-cache:value miss 'broken'",
    'x-cache:error The dependency expression:bad failed: no disk',
    "x-cache:value not stored 'broken': dependency",
    'x-cache:warning a-code: a warning',
  ]);
});

test('one namespace can be chosen, and nothing is printed without DEBUG', async () => {
  expect(await traceWith('x-cache:invalidate')).toEqual(["x-cache:invalidate { tags: [ 'posts' ] }"]);
  expect(await traceWith('')).toEqual([]);
});
