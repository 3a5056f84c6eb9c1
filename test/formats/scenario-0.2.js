// What the fixtures hold from 0.2 on, beside all that scenario.js describes.
const { join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { fragmentCache } = require('@x/fragment');
const { ejsEngine } = require('@x/fragment/ejs');
const { pageCache } = require('@x/page-cache');
const express = require('express');

class Money {
  constructor(cents) {
    this.cents = cents;
  }
}

const TYPED = {
  price: new Money(990n),
  link: new URL('https://shop.example/a?b'),
  error: Object.assign(new RangeError('No such item'), { stack: 'at the shop', status: 404 }),
};
const SYMBOL_KEY = ['orders', { [Symbol.for('or')]: [1, 2] }];
const PATHS = ['/posts/7', '/view'];

const openVersion = (store, version = 'a1') =>
  createCache({
    store,
    version,
    timeout: '30s',
    keyPrefix: 'versioned',
    types: { Money: { class: Money, encode: ({ cents }) => cents, decode: (cents) => new Money(cents) } },
  });

/** An app whose page and fragment say that they were made `when`. */
function createVersionedApp(cache, when) {
  return express()
    .engine('ejs', ejsEngine(require('ejs')))
    .set('views', join(__dirname, 'views'))
    .enable('view cache')
    .use(fragmentCache({ cache }))
    .get('/posts/:id', pageCache({ cache, duration: 'forever' }), (req, res) => res.send(when))
    .get('/view', (req, res) => res.render('card.ejs', { when }));
}

module.exports = { PATHS, SYMBOL_KEY, TYPED, createVersionedApp, openVersion };
