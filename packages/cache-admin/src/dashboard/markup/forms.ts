import { count } from '../../common/sizes.js';
import type { Activity, Invalidation } from '../activity/activity.js';
import { timeView } from './figures.js';
import { type Html, html } from './html.js';

export const addressOf = (name: string): string => `?${new URLSearchParams({ cache: name })}`;

function formView({ name }: Activity, action: string, fields: Html): Html {
  return html`<form method="post" action="${addressOf(name)}">
    <input type="hidden" name="do" value="${action}" />${fields}
  </form>`;
}

function textFields(field: string, label: string, example: string, button: string): Html {
  return html`<label for="${field}">${label}</label>
    <input
      id="${field}"
      name="${field}"
      type="text"
      placeholder="${example}"
      required
      autocapitalize="off"
      spellcheck="false"
    />
    <button>${button}</button>`;
}

export function formsView(activity: Activity): Html {
  const reach =
    activity.core.reach === 'shared'
      ? 'These reach every process that shares the store.'
      : 'These reach this process only: no other shares the store.';
  const flushFields = html`<label class="confirm"
      ><input type="checkbox" name="confirm" value="yes" required /> Invalidate every entry of this
      cache</label
    >
    <button class="danger">Flush</button>`;
  return html`<section class="card" aria-labelledby="change">
    <h2 id="change">Invalidate entries</h2>
    <p class="hint">${reach}</p>
    ${formView(activity, 'invalidate', textFields('tag', 'Tag', 'post:7', 'Invalidate'))}
    ${formView(activity, 'purge', textFields('url', 'URL or path', '/posts/7', 'Purge'))}
    ${formView(activity, 'flush', flushFields)}
  </section>`;
}

function invalidationView({ at, flush, tags, moreTags }: Invalidation): Html {
  const what = flush ? 'Everything (a flush)' : tags.map((tag) => html`<code>${tag}</code> `);
  return html`<li>${timeView(at)}<span>${what}${moreTags > 0 && `and ${count(moreTags)} more`}</span></li>`;
}

export function invalidationsView({ invalidations }: Activity): Html {
  return html`<section class="card" aria-labelledby="latest">
    <h2 id="latest">Latest invalidations</h2>
    <p class="hint">
      ${invalidations.length > 0 ? 'Tags and flushes from this process, in UTC.' : 'This process has invalidated no tag yet.'}
    </p>
    <ol class="log">
      ${invalidations.map(invalidationView)}
    </ol>
  </section>`;
}
