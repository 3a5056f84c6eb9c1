import { count } from '../../common/sizes.js';
import type { Period, Timeline } from '../activity/timeline.js';
import { percent, ratioOf, timeView } from './figures.js';
import { type Html, html } from './html.js';

const lookupsIn = ({ hits, misses }: Period): number => hits + misses;

/** The line breaks where there was no traffic. A lone period is a line of no length, drawn as a dot. */
function ratioPath(periods: readonly Period[]): string {
  const steps = periods.map((period, index) => {
    if (lookupsIn(period) === 0) return '';
    const point = `${index + 0.5} ${(100 - ratioOf(period)).toFixed(1)}`;
    const before = periods[index - 1];
    return before && lookupsIn(before) > 0 ? `L${point}` : `M${point}h0`;
  });
  return steps.join('');
}

function volumeBars(periods: readonly Period[]): Html[] {
  const busiest = Math.max(1, ...periods.map(lookupsIn));
  return periods.map((period, index) => {
    const height = (40 * lookupsIn(period)) / busiest;
    return html`<rect
      x="${index}.15"
      width=".7"
      y="${(100 - height).toFixed(1)}"
      height="${height.toFixed(1)}"
    />`;
  });
}

function rowView(period: Period): Html {
  return html`<tr>
    <th scope="row">${timeView(period.start)}</th>
    <td class="number">${percent(period)}</td>
    <td class="number">${count(period.hits)}</td>
    <td class="number">${count(period.misses)}</td>
  </tr>`;
}

export function chartView(timeline: Timeline, now: number): Html {
  const { periods, minutes } = timeline.periods(now);
  const busy = periods.filter((period) => lookupsIn(period) > 0);
  const latest = busy.at(-1);
  const summary = latest ? `most recently ${percent(latest)}` : 'no lookups';
  return html`<section class="card" aria-labelledby="time">
    <h2 id="time">Hit ratio over time</h2>
    <p class="hint">The line is the ratio, at all levels. The bars are the number of lookups.</p>
    <div class="chart">
      <div class="scale" aria-hidden="true"><span>100%</span><span>50%</span><span>0%</span></div>
      <svg
        viewBox="0 0 ${periods.length} 100"
        preserveAspectRatio="none"
        role="img"
        aria-label="Hit ratio in the last ${minutes} minutes: ${summary}"
      >
        <path class="grid" d="M0 0H${periods.length}M0 50H${periods.length}M0 100H${periods.length}" />
        <g class="volume">${volumeBars(periods)}</g>
        <path class="ratio" d="${ratioPath(periods)}" />
      </svg>
      <div class="span" aria-hidden="true"><span>${minutes} minutes ago</span><span>now</span></div>
    </div>
    <details>
      <summary>Show as a table</summary>
      <table>
        <thead>
          <tr>
            <th scope="col">From (UTC)</th>
            <th scope="col" class="number">Ratio</th>
            <th scope="col" class="number">Hits</th>
            <th scope="col" class="number">Misses</th>
          </tr>
        </thead>
        <tbody>
          ${busy.reverse().map(rowView)}
        </tbody>
      </table>
    </details>
  </section>`;
}
