import type { CacheStats } from '@x/cache-core';
import type { Core } from '@x/cache-core/internal';
import { count, countOf, usageInWords } from '../../sizes.js';
import type { StoreStatus } from '../../store-status.js';
import type { Activity } from '../activity.js';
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

function healthDetail({ ledger }: Core, { milliseconds }: StoreStatus, errors: number): string {
  const waiting = ledger.backlog.size;
  const parts = [
    milliseconds === undefined ? 'No answer' : `Answered in ${milliseconds.toFixed(1)} ms`,
    countOf(errors, 'error'),
    ...(waiting > 0 ? [`${countOf(waiting, 'invalidation')} waiting`] : []),
  ];
  return parts.join(', ');
}

export function summaryView({ core, levels }: Activity, stats: CacheStats, store: StoreStatus): Html {
  const { bypasses, refusals } = levels.page;
  const { items, ...bytes } = store.usage;
  const size = usageInWords(bytes) || usageInWords({ items }) || 'Unknown';
  const held = bytes.bytes === undefined || items === undefined ? '' : `${countOf(items, 'item')}, `;
  return html`<dl class="tiles">
    ${tileView('Hit ratio', percent(stats), `${countOf(stats.hits, 'hit')}, ${countOf(stats.misses, 'miss', 'misses')}`)}
    ${tileView('Pages left uncached', count(bypasses.total + refusals.total), `${count(bypasses.total)} bypassed, ${count(refusals.total)} not stored`)}
    ${tileView(`Store: ${core.storeName}`, html`<span class="health ${store.health}">${HEALTH[store.health]}</span>`, healthDetail(core, store, stats.errors))}
    ${tileView('Size', size, `${held}${REACH[core.reach]}`)}
  </dl>`;
}
