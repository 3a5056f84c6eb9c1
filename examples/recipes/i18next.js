// A page for each language, with nothing declared. i18next picks the language before the cache, so all the
// spellings of Accept-Language that mean German share one copy.
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const i18next = require('i18next');
const { handle, LanguageDetector } = require('i18next-http-middleware');

i18next.use(LanguageDetector).init({
  supportedLngs: ['en', 'de'],
  fallbackLng: 'en',
  resources: { en: { translation: { hello: 'Hello' } }, de: { translation: { hello: 'Hallo' } } },
});

const app = express();
app.use(handle(i18next));
app.use(pageCache({ cache: createCache(), shared: 'auto' }));

app.get('/', (req, res) => res.send(`<h1>${req.t('hello')}</h1>`));

const server = app.listen(process.env.PORT ?? 3000, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
