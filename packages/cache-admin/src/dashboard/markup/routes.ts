import { count } from '../../common/sizes.js';
import { readablePath } from '../activity/labels.js';
import { explainOnce, PLAIN_MISS } from '../activity/reasons.js';
import type { Routes, RouteTally } from '../activity/routes.js';
import { type Html, html } from './html.js';

const ROUTES_SHOWN = 15;
const CAUSES_SHOWN = 4;

type Explain = ReturnType<typeof explainOnce>;

function causesView({ misses, bypasses, refusals }: RouteTally, explain: Explain): Html[] {
  const causes = [
    ...bypasses.list().map(([reason, times]) => ({ kind: 'bypass', reason, times })),
    ...refusals.list().map(([reason, times]) => ({ kind: 'not stored', reason, times })),
    { kind: 'miss', reason: PLAIN_MISS, times: misses - refusals.total },
  ];
  return causes
    .filter(({ times }) => times > 0)
    .sort((a, b) => b.times - a.times)
    .slice(0, CAUSES_SHOWN)
    .map(
      ({ kind, reason, times }) =>
        html`<li>
          <span class="cause">${kind}${reason && html`: <code>${reason}</code>`} ×${count(times)}</span>
          <span class="hint">${explain(reason)}</span>
        </li>`,
    );
}

function rowView(tally: RouteTally, explain: Explain): Html {
  return html`<tr>
    <th scope="row"><code>${readablePath(tally.route)}</code></th>
    <td class="number" data-label="Hits">${count(tally.hits)}</td>
    <td class="number" data-label="Misses">${count(tally.misses)}</td>
    <td class="number" data-label="Bypasses">${count(tally.bypasses.total)}</td>
    <td class="why">
      <ul>
        ${causesView(tally, explain)}
      </ul>
    </td>
  </tr>`;
}

export function routesView(routes: Routes): Html {
  const explain = explainOnce();
  const rows = routes.mostUncached(ROUTES_SHOWN).map((tally) => rowView(tally, explain));
  const table = html`<table class="routes">
    <thead>
      <tr>
        <th scope="col">Route</th>
        <th scope="col" class="number">Hits</th>
        <th scope="col" class="number">Misses</th>
        <th scope="col" class="number">Bypasses</th>
        <th scope="col" class="why">Why</th>
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
  return html`<section class="card" aria-labelledby="routes">
    <h2 id="routes">Routes that miss or bypass most</h2>
    ${rows.length > 0 ? table : html`<p class="hint">No page has missed or bypassed this cache yet.</p>`}
  </section>`;
}
