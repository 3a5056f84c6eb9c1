import type { Core } from '@x/cache-core/internal';
import type { PageInspection } from '@x/page-cache';
import { countOf } from '../../common/sizes.js';
import type { StoreStatus } from '../../common/store-status.js';
import { THIS_PROCESS } from '../activity/activity.js';
import { PUBLISH_EVERY } from '../activity/fleet.js';
import type { Notice, Report } from '../activity/report.js';
import { Timeline } from '../activity/timeline.js';
import { chartView } from './chart.js';
import { addressOf, type Entered, formsView, hasForm, inspectView, invalidationsView } from './forms.js';
import { html, type Html } from './html.js';
import { levelsView } from './levels.js';
import { mismatchesView } from './mismatches.js';
import { routesView } from './routes.js';
import { shadowView, summaryView } from './summary.js';

/** What the page says of a form that was sent. */
export interface Answer {
  readonly notice?: (Entered & Partial<Pick<Notice, 'at'>>) | undefined;
  readonly inspected?: readonly PageInspection[];
}

interface PageData extends Answer {
  readonly name: string;
  readonly names: readonly string[];
  readonly core: Core;
  readonly report: Report;
  /** False if the other processes' counts could not be read. */
  readonly isWhole: boolean;
  readonly store: StoreStatus;
  readonly now: number;
}

const inUtc = (at: number, length: number): string =>
  `${new Date(at).toISOString().slice(0, length).replace('T', ' ')} UTC`;

function cachesView(names: readonly string[], shown: string): Html | false {
  const links = names.map(
    (name) =>
      html`<a href="${addressOf(name)}" aria-current="${name === shown ? 'page' : 'false'}">${name}</a>`,
  );
  return names.length > 1 && html`<nav aria-label="Caches">${links}</nav>`;
}

function whoseCounts({ core, report: { processes }, isWhole, now }: PageData, since: number): string {
  const own = `Process ${THIS_PROCESS}`;
  if (core.reach !== 'shared')
    return `${own}, since ${inUtc(since, 16)}. Other processes keep their own counts.`;
  if (!isWhole) return `${own} alone, since ${inUtc(since, 16)}: the others' counts can't be read just now.`;
  const stopped = processes.filter(({ at }) => now - at > 5 * PUBLISH_EVERY).length;
  const running = countOf(processes.length - stopped, 'process', 'processes');
  const gone = stopped > 0 ? ` and ${stopped} that stopped in the last hour` : '';
  return `Totals of ${running}${gone}, since ${inUtc(since, 16)}. ${own} made this page.`;
}

/** An error stands beside its form. Anything else stands at the top, with its time, since a reload shows it again. */
function noticeView({ action, subject, text, failed, at }: NonNullable<Answer['notice']>): Html | false {
  if (failed) return !hasForm(action) && html`<p class="notice failed" role="alert">${text}</p>`;
  return (
    at !== undefined &&
    html`<div class="notice">
      <p role="status">${text}</p>
      <p class="hint">${subject && html`<code>${subject}</code>, `}at ${inUtc(at, 19)}</p>
    </div>`
  );
}

export function pageView(data: PageData): string {
  const { name, names, core, report, store, notice, inspected, now } = data;
  const since = Math.min(...report.processes.map((each) => each.since));
  const forms = formsView(name, core, notice?.failed ? notice : undefined);
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${notice?.failed && 'Error: '}x-cache: ${name}</title>
        <link rel="stylesheet" href="?stylesheet" />
      </head>
      <body>
        <header>
          <h1>x-cache</h1>
          <p class="hint">${whoseCounts(data, since)}</p>
          <a class="refresh" href="${addressOf(name)}">Refresh</a>
          ${cachesView(names, name)}
        </header>
        <main>
          ${notice && noticeView(notice)} ${shadowView(report)} ${summaryView(core, report, store)}
          <div class="pair">
            ${chartView(Timeline.from(since, report.timeline), now)}${levelsView(report)}
          </div>
          ${routesView(report)} ${mismatchesView(report)} ${inspectView(name, notice, inspected)}
          <div class="pair">${forms}${invalidationsView(report)}</div>
        </main>
      </body>
    </html>`.markup;
}
