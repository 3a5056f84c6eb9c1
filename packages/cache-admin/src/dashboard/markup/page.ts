import { hostname } from 'node:os';
import type { StoreStatus } from '../../common/store-status.js';
import type { Activity } from '../activity/activity.js';
import { chartView } from './chart.js';
import { addressOf, formsView, invalidationsView } from './forms.js';
import { type Html, html } from './html.js';
import { levelsView } from './levels.js';
import { routesView } from './routes.js';
import { summaryView } from './summary.js';

/** The outcome of a form. */
export interface Notice {
  readonly failed: boolean;
  readonly text: string;
}

interface PageData {
  readonly activity: Activity;
  readonly names: readonly string[];
  readonly store: StoreStatus;
  readonly notice: Notice | undefined;
  readonly now: number;
}

function cachesView(names: readonly string[], shown: string): Html | false {
  const links = names.map(
    (name) =>
      html`<a href="${addressOf(name)}" aria-current="${name === shown ? 'page' : 'false'}">${name}</a>`,
  );
  return names.length > 1 && html`<nav aria-label="Caches">${links}</nav>`;
}

function noticeView({ failed, text }: Notice): Html {
  return html`<p class="notice ${failed && 'failed'}" role="${failed ? 'alert' : 'status'}">${text}</p>`;
}

export function pageView({ activity, names, store, notice, now }: PageData): string {
  const stats = activity.cache.stats();
  const since = new Date(activity.since).toISOString().slice(0, 16).replace('T', ' ');
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${notice && `${notice.text} `}x-cache: ${activity.name}</title>
        <link rel="stylesheet" href="?stylesheet" />
      </head>
      <body>
        <header>
          <h1>x-cache</h1>
          <p class="hint">
            Process ${process.pid} on ${hostname()}, since ${since} UTC. Other processes keep their own
            counts.
          </p>
          <a class="refresh" href="${addressOf(activity.name)}">Refresh</a>
          ${cachesView(names, activity.name)}
        </header>
        <main>
          ${notice && noticeView(notice)} ${summaryView(activity, stats, store)}
          <div class="pair">${chartView(activity.timeline, now)}${levelsView(stats, activity.levels)}</div>
          ${routesView(activity.routes)}
          <div class="pair">${formsView(activity)}${invalidationsView(activity)}</div>
        </main>
      </body>
    </html>`.markup;
}
