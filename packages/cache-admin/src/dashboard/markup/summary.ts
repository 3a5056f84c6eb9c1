import type { StoreUsage } from '@x/cache-core';
import type { Core } from '@x/cache-core/internal';
import { count, countOf, size, span } from '../../common/sizes.js';
import type { StoreStatus } from '../../common/store-status.js';
import { EXCLUDED_PATH } from '../activity/activity.js';
import { type Gains, type Lookups, type Report, sumOf, totalOf } from '../activity/report.js';
import { percent } from './figures.js';
import { type Html, html } from './html.js';

const HEALTH = { up: 'Up', failing: 'Unsteady', down: 'Down' };
const REACH: Record<Core['reach'], string> = {
  shared: 'shared with other processes',
  process: 'in this process only',
  request: 'for one request at a time',
  none: 'caching is switched off',
};

function tileView(title: string, figure: Html | string, detail: string): Html {
  return html`<div class="card">
    <dt>${title}</dt>
    <dd class="figure">${figure}</dd>
    <dd class="hint">${detail}</dd>
  </div>`;
}

const lookupsInWords = ({ hits, misses }: Lookups): string =>
  `${countOf(hits, 'hit')}, ${countOf(misses, 'miss', 'misses')}`;

function healthDetail({ tagVersions }: Core, { milliseconds }: StoreStatus, errors: number): string {
  const waiting = tagVersions.backlog.size;
  const parts = [
    milliseconds === undefined ? 'No answer' : `Answered in ${milliseconds.toFixed(1)} ms`,
    countOf(errors, 'error'),
    ...(waiting > 0 ? [`${countOf(waiting, 'invalidation')} waiting`] : []),
  ];
  return parts.join(', ');
}

function sizeView({ reach }: Core, { items, bytes, maxBytes }: StoreUsage): Html {
  const [figure = 'Unknown', ...details] = [
    ...(bytes === undefined ? [] : [size(bytes)]),
    ...(items === undefined ? [] : [countOf(items, 'item')]),
  ];
  const title = maxBytes ? `Size (of ${size(maxBytes)})` : 'Size';
  return tileView(title, figure, [...details, REACH[reach]].join(', '));
}

export function summaryView(core: Core, { levels, served, errors }: Report, store: StoreStatus): Html {
  const bypassed = totalOf({ ...levels.page.bypasses, [EXCLUDED_PATH]: 0 });
  const refused = totalOf(levels.page.refusals);
  const lookups = sumOf(Object.values(levels));
  const health = html`<span class="health ${store.health}">${HEALTH[store.health]}</span>`;
  const tiles = [
    tileView('Hit ratio', percent(lookups), `${lookupsInWords(lookups)}, at all levels together`),
    tileView('Handler time saved', span(served.saved), 'by the pages that were served from the cache'),
    tileView(
      'Uncached pages',
      count(bypassed + refused),
      `${count(bypassed)} bypassed, ${count(refused)} not stored, on routes that have a page cache`,
    ),
    tileView(`Store: ${core.storeName}`, health, healthDetail(core, store, errors)),
    sizeView(core, store.usage),
  ];
  return html`<dl class="tiles">${tiles}</dl>`;
}

function verdictView({ compared, mismatches }: Gains): Html {
  const title = 'Would have been wrong';
  if (compared === 0) return tileView(title, '–', 'no page has been compared yet');
  const detail = `of ${countOf(compared, 'response')} compared`;
  if (mismatches === 0) return tileView(title, html`<span class="up">None</span>`, detail);
  return tileView(title, html`<a class="down" href="#mismatches">${count(mismatches)}</a>`, detail);
}

/** What the page caches in shadow mode would have gained, and whether anything would have been wrong. */
export function shadowView({ shadow }: Report): Html | false {
  const { hits, misses, bypasses, saved } = shadow;
  const requests = hits + misses + bypasses;
  const share = percent({ hits, misses: requests - hits });
  return (
    requests > 0 &&
    html`<section class="card shadow" aria-labelledby="shadow">
      <h2 id="shadow">Shadow mode</h2>
      <p class="hint">
        What the page caches in shadow mode would have done. No visitor got these hits, but the figures below
        count them.
      </p>
      <dl class="tiles">
        ${tileView('Would have been hits', share, `${count(hits)} of ${countOf(requests, 'request')}`)}
        ${tileView('Would have saved', span(saved), 'of handler time')} ${verdictView(shadow)}
      </dl>
    </section>`
  );
}
