const { fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const { varnish } = require('@x/page-cache/cdn');
const express = require('express');
const ts = require('typescript');
const { pages, samplesOf } = require('../docs/pages');
const { describeWith } = require('../support/programs');
const { until } = require('../support/waiting');
const { openCache, useVarnish } = require('./support');

describeWith('varnish', "the manual's steps", () => {
  const site = useVarnish();

  test('lead to a purged Varnish', async () => {
    const [{ code }] = samplesOf(pages().find(({ path }) => path === 'docs/cdn.md'));
    const local = code.replace('http://127.0.0.1:6081', site.urls[0]).replace('app.listen(3000);', '');
    const { outputText } = ts.transpileModule(local, {
      compilerOptions: { module: 'commonjs', target: 'es2023' },
    });
    site.app = express();
    const cache = new Function('require', 'exports', 'app', `${outputText}; return cache;`)(
      require,
      {},
      site.app,
    );
    expect(await until(() => site.get('/motto').then((page) => page.isHit && page.text))).toBe('Old');
    await site.servers[0].request('/motto', { host: site.host }, { method: 'POST' });
    expect((await site.get('/motto')).text).toBe('New');
    await cache.close();
  });

  test.each([
    ['siteName', 'Old'],
    ['notice', ''],
  ])('purge a page when locals.%s changes, if it is loaded after fragmentCache', async (name, old) => {
    const { cache } = openCache({ cdn: varnish({ urls: site.urls, timeout: '20s', repeatAfter: 400 }) });
    await cache.set(name, old);
    site.app = express()
      .use(fragmentCache({ cache }))
      .use(async (req, res, next) => ((res.locals[name] = await cache.get(name)), next()))
      .use(pageCache({ cache, cdn: { duration: '1d', ignoreInputs: ['locals.siteName'] } }))
      .use((req, res) => res.send(`<h1>${res.locals[name]}`));
    await until(async () => (await site.get('/')).isHit);
    await cache.set(name, 'New');
    expect((await site.get('/')).text).toBe('<h1>New');
  });
});
