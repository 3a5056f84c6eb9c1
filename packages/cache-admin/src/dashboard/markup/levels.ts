import type { Level } from '@x/cache-core';
import { LEVELS } from '../../common/level-tally.js';
import { count } from '../../common/sizes.js';
import { type Counts, type Lookups, mostFrequent, type Report } from '../activity/report.js';
import { barView, percent, ratioOf } from './figures.js';
import { type Html, html } from './html.js';

const TITLES: Record<Level, string> = {
  page: 'Pages',
  fragment: 'Fragments',
  value: 'Values',
  query: 'Queries',
};

function rowView(level: Level, lookups: Lookups): Html {
  return html`<tr>
    <th scope="row">${TITLES[level]}</th>
    <td>
      <span class="share">${barView(ratioOf(lookups))}<b>${percent(lookups)}</b></span>
    </td>
    <td class="number">${count(lookups.hits)}</td>
    <td class="number">${count(lookups.misses)}</td>
  </tr>`;
}

// Pages have their reasons by route.
function refusalsView(level: Level, refusals: Counts): Html | false {
  const reasons = mostFrequent(refusals).map(
    ([reason, times]) => html` <code>${reason}</code>&nbsp;×${count(times)}`,
  );
  return (
    level !== 'page' && reasons.length > 0 && html`<p class="hint">${TITLES[level]} not stored:${reasons}</p>`
  );
}

export function levelsView({ levels }: Report): Html {
  return html`<section class="card" aria-labelledby="levels">
    <h2 id="levels">By level</h2>
    <p class="hint">A hit on a page spares the levels below it.</p>
    <table>
      <thead>
        <tr>
          <th scope="col">Level</th>
          <th scope="col">Hit ratio</th>
          <th scope="col" class="number">Hits</th>
          <th scope="col" class="number">Misses</th>
        </tr>
      </thead>
      <tbody>
        ${LEVELS.map((level) => rowView(level, levels[level]))}
      </tbody>
    </table>
    ${LEVELS.map((level) => refusalsView(level, levels[level].refusals))}
  </section>`;
}
