import type { CacheStats, StoreUsage } from '@x/cache-core';
import type { Core } from '@x/cache-core/internal';
import { count, countOf, size } from '../../common/sizes.js';
import type { StoreStatus } from '../../common/store-status.js';
import type { Activity } from '../activity/activity.js';
import { EXCLUDED_PATH } from '../activity/reasons.js';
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

export function summaryView({ core, levels }: Activity, stats: CacheStats, store: StoreStatus): Html {
  const bypassed = levels.page.bypasses.totalWithout(EXCLUDED_PATH);
  const refused = levels.page.refusals.total;
  const lookups = `${countOf(stats.hits, 'hit')}, ${countOf(stats.misses, 'miss', 'misses')}`;
  const health = html`<span class="health ${store.health}">${HEALTH[store.health]}</span>`;
  const tiles = [
    tileView('Hit ratio', percent(stats), lookups),
    tileView(
      'Uncached pages',
      count(bypassed + refused),
      `${count(bypassed)} bypassed, ${count(refused)} not stored`,
    ),
    tileView(`Store: ${core.storeName}`, health, healthDetail(core, store, stats.errors)),
    sizeView(core, store.usage),
  ];
  return html`<dl class="tiles">${tiles}</dl>`;
}
