import type { Core } from '@x/cache-core/internal';
import type { PageInspection } from '@x/page-cache';
import { inspectionInWords, NOTHING_STORED } from '../../common/inspection.js';
import { count } from '../../common/sizes.js';
import { EVENTS_KEPT } from '../activity/activity.js';
import { labelOfTag, readablePath } from '../activity/labels.js';
import { type Invalidation, latestOf, type Notice, type Report } from '../activity/report.js';
import { timeView } from './figures.js';
import { html, type Html } from './html.js';

/** What a form shows again after it was sent. */
export type Entered = Pick<Notice, 'action' | 'subject'> & Partial<Pick<Notice, 'text' | 'failed'>>;

interface Field {
  readonly name: string;
  readonly label: string;
  readonly example: string;
  readonly button: string;
}

const FIELDS = {
  invalidate: { name: 'tag', label: 'Tag', example: 'post:7', button: 'Invalidate' },
  purge: { name: 'url', label: 'URL or path', example: '/posts/7 or /posts/*', button: 'Purge' },
  inspect: { name: 'inspect', label: 'Page', example: '/posts/7', button: 'Inspect' },
} satisfies Record<string, Field>;

export const addressOf = (name: string): string => `?${new URLSearchParams({ cache: name })}`;

/** Whether a form of the page shows this action's errors beside it. */
export const hasForm = (action: string): boolean => action === 'flush' || Object.hasOwn(FIELDS, action);

const errorView = (entered: Entered | undefined): Html | undefined =>
  entered?.failed ? html`<p id="error" class="notice failed" role="alert">${entered.text}</p>` : undefined;

/** The focus brings the browser to the form. */
const attributesOf = (entered: Entered | undefined): Html | undefined =>
  entered?.failed ? html`autofocus aria-invalid="true" aria-describedby="error"` : undefined;

function textFields(action: keyof typeof FIELDS, sent: Entered | undefined): Html {
  const { name, label, example, button } = FIELDS[action];
  const entered = sent?.action === action ? sent : undefined;
  return html`<label for="${name}">${label}</label>
    <input
      id="${name}"
      name="${name}"
      type="text"
      value="${entered?.subject}"
      placeholder="${example}"
      required
      autocapitalize="off"
      spellcheck="false"
      ${attributesOf(entered)}
    />
    <button>${button}</button>${errorView(entered)}`;
}

/** `failure` is a form that was sent, and changed nothing. */
export function formsView(name: string, core: Core, failure: Entered | undefined): Html {
  const formView = (action: string, fields: Html): Html =>
    html`<form method="post" action="${addressOf(name)}">
      <input type="hidden" name="do" value="${action}" />${fields}
    </form>`;
  const reach =
    core.reach === 'shared'
      ? 'These reach every process that shares the store.'
      : 'These reach this process only: no other shares the store.';
  const flush = failure?.action === 'flush' ? failure : undefined;
  const flushFields = html`<label class="confirm"
      ><input type="checkbox" name="confirm" value="yes" required ${attributesOf(flush)} /> Invalidate every
      entry of this cache</label
    >
    <button class="danger">Flush</button>${errorView(flush)}`;
  return html`<section class="card" aria-labelledby="change">
    <h2 id="change">Invalidate entries</h2>
    <p class="hint">${reach}</p>
    ${formView('invalidate', textFields('invalidate', failure))}
    ${formView('purge', textFields('purge', failure))} ${formView('flush', flushFields)}
  </section>`;
}

function inspectionView(page: PageInspection): Html {
  const facts = inspectionInWords(page, labelOfTag).map(
    ([title, text]) =>
      html`<dt>${title}</dt>
        <dd class="${title === 'State' && `state ${page.valid ? 'up' : 'failing'}`}">
          ${typeof text === 'string' ? text : text.map((name) => html`<code>${name}</code> `)}
        </dd>`,
  );
  return html`<li><dl class="facts">${facts}</dl></li>`;
}

export function inspectView(
  name: string,
  entered: Entered | undefined,
  pages: readonly PageInspection[] | undefined,
): Html {
  return html`<section class="card" aria-labelledby="stored">
    <h2 id="stored">What is stored for a page</h2>
    <p class="hint">Shows each stored variant of a URL, newest first, and changes nothing.</p>
    <form method="get" action="#stored">
      <input type="hidden" name="cache" value="${name}" />${textFields('inspect', entered)}
    </form>
    ${pages?.length === 0 && html`<p class="notice" role="status">${NOTHING_STORED}</p>`}
    <ol class="items">
      ${pages?.map(inspectionView)}
    </ol>
  </section>`;
}

function invalidationView({ at, flush, url, tags, moreTags }: Invalidation): Html {
  const purge = url !== undefined && html`Purge of <code>${readablePath(url)}</code>`;
  const what = flush ? 'Everything (a flush)' : purge || tags.map((tag) => html`<code>${tag}</code> `);
  return html`<li>${timeView(at)}<span>${what}${moreTags > 0 && `and ${count(moreTags)} more`}</span></li>`;
}

export function invalidationsView({ invalidations }: Report): Html {
  return html`<section class="card" aria-labelledby="latest">
    <h2 id="latest">Latest invalidations</h2>
    <p class="hint">
      ${invalidations.length > 0 ? 'Tags, purges and flushes, in UTC.' : 'Nothing has been invalidated yet.'}
    </p>
    <ol class="log">
      ${latestOf(invalidations, EVENTS_KEPT).map(invalidationView)}
    </ol>
  </section>`;
}
