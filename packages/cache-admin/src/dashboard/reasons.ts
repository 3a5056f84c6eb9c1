import { explain, type Reason, REASONS } from '@x/cache-core/internal';

/** A plain miss has no reason in `Cache-Status`. */
export const NO_COPY = '';

/** A path that `only` or `except` leaves out. That is no finding, so the dashboard passes over it. */
export const LEFT_OUT = 'path';

/** Gives a function that explains each reason the first time that it is asked. */
export function explainOnce(): (reason: string) => string | undefined {
  const explained = new Set<string>();
  return (reason) => {
    if (explained.has(reason)) return undefined;
    explained.add(reason);
    if (reason === NO_COPY) return 'The page was new, expired or invalidated.';
    return Object.hasOwn(REASONS, reason) ? explain(reason as Reason) : undefined;
  };
}
