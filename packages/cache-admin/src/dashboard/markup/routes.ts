import type { MissCause } from '@x/cache-core';
import { type Reason, REASONS } from '@x/cache-core/internal';
import { MISS_CAUSES } from '../../common/inspection.js';
import { count, countOf, span } from '../../common/sizes.js';
import { readablePath } from '../activity/labels.js';
import { type Counts, mostFrequent, type Report, type RouteCounts, totalOf } from '../activity/report.js';
import { html, type Html, withCode } from './html.js';

type Route = RouteCounts & { readonly route: string; readonly uncached: number };

const ROUTES_SHOWN = 15;
const NAMES_SHOWN = 3;

function explanationOf(kind: string, reason: string): string {
  if (kind === 'miss') return Object.hasOwn(MISS_CAUSES, reason) ? MISS_CAUSES[reason as MissCause] : '';
  if (!Object.hasOwn(REASONS, reason)) return '';
  const { cause, fix = '' } = REASONS[reason as Reason];
  return `${cause} ${fix}`;
}

function namesView(title: string, counts: Counts): Html | false {
  const names = mostFrequent(counts).slice(0, NAMES_SHOWN);
  const items = names.map(([name, times]) => html` <code>${name}</code>&nbsp;×${count(times)}`);
  return (
    names.length > 0 && html`<li><span class="cause">${title}</span> <span class="cause">${items}</span></li>`
  );
}

function causesView({ causes, bypasses, refusals }: Route): Html[] {
  // That a page which is never stored was absent says nothing more.
  const misses = { ...causes, absent: (causes.absent ?? 0) - totalOf(refusals) };
  return Object.entries({ bypass: bypasses, 'not stored': refusals, miss: misses })
    .flatMap(([kind, counts]) => mostFrequent(counts).map(([reason, times]) => ({ kind, reason, times })))
    .filter(({ times }) => times > 0)
    .sort((one, other) => other.times - one.times)
    .map(
      ({ kind, reason, times }) =>
        html`<li>
          <span class="cause">${kind}: <code>${reason}</code> ×${count(times)}</span>
          <span class="hint">${withCode(explanationOf(kind, reason))}</span>
        </li>`,
    );
}

function rowView(route: Route): Html {
  const { hits, misses, bypasses, saved, compared, mismatches, shadowed } = route;
  const wrong = `${countOf(mismatches, 'mismatch', 'mismatches')} in ${countOf(compared, 'comparison')}`;
  return html`<tr>
    <th scope="row"><code>${readablePath(route.route)}</code></th>
    <td class="number" data-label="Hits">${count(hits)}</td>
    <td class="number" data-label="Misses">${count(misses)}</td>
    <td class="number" data-label="Bypasses">${count(totalOf(bypasses))}</td>
    <td class="why">
      <ul>
        ${mismatches > 0 && html`<li><a class="cause down" href="#mismatches">${wrong}</a></li>`}
        ${causesView(route)} ${namesView('Status', route.statuses)}
        ${namesView('Invalidated most by', route.tags)} ${namesView('Split by', route.inputs)}
      </ul>
    </td>
    <td class="number saved" data-label="Time saved">
      ${hits > 0 ? span(saved) : '–'}${shadowed > 0 && html` <span class="hint">in shadow</span>`}
    </td>
  </tr>`;
}

/** Those that were wrong, those that leave most uncached, and those that hit most, in that order. */
function notableRoutes(counts: Report['routes']): Route[] {
  const routes = Object.entries(counts).map(([route, each]) => ({
    ...each,
    route,
    uncached: each.misses + totalOf(each.bypasses),
  }));
  const ranked = (['mismatches', 'uncached', 'hits'] as const).flatMap((measure) =>
    routes
      .filter((route) => route[measure] > 0)
      .sort((one, other) => other[measure] - one[measure])
      .slice(0, ROUTES_SHOWN),
  );
  return [...new Set(ranked)];
}

export function routesView({ routes }: Report): Html {
  const rows = notableRoutes(routes).map(rowView);
  const table = html`<table class="routes">
    <thead>
      <tr>
        <th scope="col">Route</th>
        <th scope="col" class="number">Hits</th>
        <th scope="col" class="number">Misses</th>
        <th scope="col" class="number">Bypasses</th>
        <th scope="col" class="why">Why</th>
        <th scope="col" class="number">Time saved</th>
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
  return html`<section class="card" aria-labelledby="routes">
    <h2 id="routes">Routes</h2>
    <p class="hint">
      Routes that have no page cache aren't listed, nor are paths that <code>only</code> or
      <code>except</code>
      leaves out. ${rows.length < Object.keys(routes).length && 'Quieter routes are passed over.'}
    </p>
    ${rows.length > 0 ? table : html`<p class="hint">No page has missed or bypassed this cache yet.</p>`}
  </section>`;
}
