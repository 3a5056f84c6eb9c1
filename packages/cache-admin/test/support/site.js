const { cacheDashboard } = require('@x/cache-admin');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { serve } = require('../../../../test/support/site');

const OWN_FORM = { 'sec-fetch-site': 'same-origin', 'content-type': 'application/x-www-form-urlencoded' };

const textOf = (markup) =>
  markup
    .replace(/<\/?(?:code|mark)>/g, (tag) => (tag.includes('mark') ? '|' : ''))
    .replace(/(<[^>]*>|&nbsp;|\s)+/g, ' ')
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

const caches = [];
afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));

/** An app with a dashboard, and a page cache in front of what `addRoutes` adds. Any other path gives a page. */
async function startSite({ using, addRoutes, ...options } = {}) {
  const cache = createCache(using);
  caches.push(cache);
  const app = express().use('/admin', cacheDashboard({ cache, authorize: () => true }));
  app.get('/uncached', (req, res) => res.send('no page cache'));
  app.use(pageCache({ cache, ...options }));
  await addRoutes?.(app, cache);
  const site = await serve(app.use((req, res) => res.send('a page')));
  return {
    ...site,
    cache,
    /** The dashboard as text, in which `|` stands for the ends of what is marked. */
    read: async (query = '') => textOf((await site.get(`/admin${query}`)).text),
    /** Sends a form, and follows the redirect to `next`, as a browser would. */
    async submit(fields, next = site) {
      const response = await site.post('/admin', String(new URLSearchParams(fields)), OWN_FORM);
      const { location } = response.headers;
      const markup = location ? (await next.get(`/admin${location}`)).text : response.text;
      return { status: response.status, location, markup, text: textOf(markup) };
    },
  };
}

module.exports = { startSite, textOf };
