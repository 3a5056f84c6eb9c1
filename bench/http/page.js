const { seededRandom } = require('../../test/support/random');

const SIZE = 50_000;
const TAGS = Array.from({ length: 10 }, (_, index) => `post:${index}`);
const HOLES = ['name', 'basket', 'token'];

const random = seededRandom(1);
const SYLLABLES =
  'an ar at be ca co de di el en er es for ge ha in is le li ma ne on or per ra re se st ta the ti un ver'.split(
    ' ',
  );
const coin = () => Array.from({ length: 1 + random.below(3) }, () => random.pick(SYLLABLES)).join('');
const VOCABULARY = Array.from({ length: 1500 }, coin);
// As in real text, a few words are common and most are rare.
const word = () => VOCABULARY[random.below(1 + random.below(1 + random.below(VOCABULARY.length)))];
const words = (count) => Array.from({ length: count }, word).join(' ');

const article = (id) => `
  <article class="post" id="post-${id}">
    <h2 class="post-title"><a href="/posts/${id}/${word()}-${word()}">${words(6)}</a></h2>
    <p class="post-meta"><time datetime="2026-01-${10 + (id % 19)}">${10 + (id % 19)} January</time> · ${id % 7} comments</p>
    <p class="post-summary">${words(55)}.</p>
    <ul class="tags"><li><a href="/tags/${word()}">${word()}</a></li><li><a href="/tags/${word()}">${word()}</a></li></ul>
  </article>`;

let articles = '';
for (let id = 1; articles.length < SIZE - 700; id++) articles += article(id);

/** 50 kB of HTML. `fill(name)` gives the text for each of the three places that differ by visitor. */
const render = (fill = () => '') => `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>Posts</title><link rel="stylesheet" href="/site.css"></head>
<body><header><a href="/">Home</a> <span>${fill('name')}</span> <span>${fill('basket')}</span></header>
<main>${articles}</main>
<footer><form method="post"><input type="hidden" name="token" value="${fill('token')}"></form></footer></body></html>`;

const holeText = (name, visitor) => `${name}-of-${visitor}`;

module.exports = { HOLES, TAGS, holeText, render };
