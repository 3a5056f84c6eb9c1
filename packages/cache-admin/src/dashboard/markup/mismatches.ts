import { countOf } from '../../common/sizes.js';
import { EVENTS_KEPT } from '../activity/activity.js';
import { readablePath } from '../activity/labels.js';
import { latestOf, type Mismatch, type Report } from '../activity/report.js';
import { timeView } from './figures.js';
import { html, type Html } from './html.js';

/** Shorter stretches of two texts are often alike by chance. */
const SHORTEST_COMMON = 8;

/** How many characters the two have in common at their starts. */
function commonStart(one: readonly string[], other: readonly string[]): number {
  const differing = one.findIndex((char, index) => char !== other[index]);
  return differing < 0 ? one.length : differing;
}

/**
 * The lengths of what differs at the start of each text. Both are cut off after a fixed length, so their ends
 * don't line up. The difference ends where the longest common stretch begins.
 */
function differingLengths(one: readonly string[], other: readonly string[]): [number, number] {
  let best = { common: 0, lengths: [one.length, other.length] as [number, number] };
  for (let here = 0; here < one.length; here++) {
    for (let there = 0; there < other.length; there++) {
      let common = 0;
      while (here + common < one.length && one[here + common] === other[there + common]) common++;
      const reachesBothEnds = here + common === one.length && there + common === other.length;
      if (common > best.common && (common >= SHORTEST_COMMON || reachesBothEnds))
        best = { common, lengths: [here, there] };
    }
  }
  return best.lengths;
}

/** Control characters would be invisible, or reorder the text around them. */
const visible = (chars: readonly string[]): string =>
  chars.join('').replace(/[^\P{C}\n\t]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);

/** Marks whole words and numbers, so that 12 against 19 doesn't read as 2 against 9. */
function markedView(chars: readonly string[], from: number, to: number): Html {
  const isInWord = (at: number): boolean => /^[a-z\d]{2}$/i.test(`${chars[at - 1] ?? ''}${chars[at] ?? ''}`);
  while (isInWord(from)) from--;
  while (isInWord(to)) to++;
  const [before, marked, after] = [chars.slice(0, from), chars.slice(from, to), chars.slice(to)].map(visible);
  return html`<samp>${before}<mark>${marked}</mark>${after}</samp>`;
}

function excerptsView({ stored, fresh }: NonNullable<Mismatch['excerpts']>): Html {
  const [was, is] = [[...stored], [...fresh]];
  const from = commonStart(was, is);
  const [removed, added] = differingLengths(was.slice(from), is.slice(from));
  return html`<dl class="facts">
    <dt>Stored</dt>
    <dd class="stored">${markedView(was, from, from + removed)}</dd>
    <dt>Fresh</dt>
    <dd>${markedView(is, from, from + added)}</dd>
  </dl>`;
}

function mismatchView({ at, route, url, process, excerpts }: Mismatch): Html {
  const elsewhere = html`<p class="hint">
    Excerpts may be personal, so only the dashboard of process ${process} shows them.
  </p>`;
  return html`<li>
    <p>
      ${timeView(at)} <code>${readablePath(url)}</code>
      ${url !== route && html`<span class="hint">on <code>${readablePath(route)}</code></span>`}
    </p>
    ${excerpts ? excerptsView(excerpts) : elsewhere}
  </li>`;
}

export function mismatchesView({ served, shadow, mismatches }: Report): Html | false {
  const compared = served.compared + shadow.compared;
  const wrong = served.mismatches + shadow.mismatches;
  // For each route, one that can be shown is worth more than a later one from another process.
  const latest = latestOf(mismatches, Infinity);
  const shown = latest.filter((each) => {
    const ofRoute = latest.filter(({ route }) => route === each.route);
    return each === (ofRoute.find(({ excerpts }) => excerpts) ?? ofRoute[0]);
  });
  const advice =
    'The page shows something that the cache cannot see. Give it a tag or a dependency, put it in the key, or show it through a hole.';
  return (
    compared > 0 &&
    html`<section class="card" aria-labelledby="mismatches">
      <h2 id="mismatches">Recent mismatches</h2>
      <p class="hint">
        ${countOf(wrong, 'mismatch', 'mismatches')} in ${countOf(compared, 'comparison')} of a stored page
        with a fresh response. ${wrong > 0 && `This is the latest of each route, in UTC. ${advice}`}
      </p>
      <ol class="items">
        ${shown.slice(0, EVENTS_KEPT).map(mismatchView)}
      </ol>
    </section>`
  );
}
