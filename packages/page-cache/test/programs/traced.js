// An app under OpenTelemetry's own instrumentation. It prints the name and route of each request's span.
const { ExpressInstrumentation } = require('@opentelemetry/instrumentation-express');
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const { NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');

const [storeKind, ...paths] = process.argv.slice(2);
const spans = [];
const keep = ({ name, attributes }) => name.startsWith('GET') && spans.push([name, attributes['http.route']]);
new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd: keep }] }).register();
new HttpInstrumentation({ disableOutgoingRequestInstrumentation: true }).enable();
new ExpressInstrumentation().enable();

require('http');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { remoteStore } = require('../../../../test/support/stores');
const { until } = require('../../../../test/support/waiting');

const cache = createCache({ store: storeKind === 'shared' ? remoteStore() : undefined });
const show = (req, res) => res.send('a page');
const app = express().use(pageCache({ cache }));
app
  .get('/', show)
  .get('/posts/:id', show)
  .use('/users/:user', express.Router().get('/posts/:id', show))
  .use(show);

const server = app.listen(0, '127.0.0.1', async () => {
  const results = [];
  for (const path of paths) {
    const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`);
    await response.text();
    await until(() => spans.length > results.length);
    results.push([/hit/.test(response.headers.get('cache-status')), ...spans.at(-1)]);
  }
  console.log(JSON.stringify(results));
  server.close().closeAllConnections();
});
