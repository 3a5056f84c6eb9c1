const express = require('express');
const ts = require('typescript');
const { pages, samplesOf } = require('../docs/pages');
const { describeWith } = require('../support/programs');
const { until } = require('../support/waiting');
const { useVarnish } = require('./support');

describeWith('varnish', "the manual's first steps", () => {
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
});
