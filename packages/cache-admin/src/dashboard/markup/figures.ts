import type { Lookups } from '../activity/report.js';
import { type Html, html } from './html.js';

/** From 0 to 100. */
export const ratioOf = ({ hits, misses }: Lookups): number =>
  hits === 0 ? 0 : (100 * hits) / (hits + misses);

/** Rounded down, so that 100% means that nothing missed. */
export const percent = (lookups: Lookups): string =>
  lookups.hits + lookups.misses === 0 ? '–' : `${Math.floor(ratioOf(lookups))}%`;

export function timeView(at: number): Html {
  const moment = new Date(at).toISOString();
  return html`<time datetime="${moment}">${moment.slice(11, 19)}</time>`;
}

/** A bar beside a figure that says the same in words. */
export function barView(percentage: number): Html {
  return html`<svg class="bar" aria-hidden="true">
    <rect width="${percentage.toFixed(1)}%" height="100%" />
  </svg>`;
}
