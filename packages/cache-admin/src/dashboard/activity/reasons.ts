import { explain, type Reason, REASONS } from '@x/cache-core/internal';

/** A plain miss has no reason in `Cache-Status`. */
export const PLAIN_MISS = '';

/** A path that `only` or `except` excludes. That is intended, so the dashboard doesn't report it. */
export const EXCLUDED_PATH = 'path';

/** Gives a function that explains each reason the first time that it is asked. */
export function explainOnce(): (reason: string) => string | undefined {
  const explained = new Set<string>();
  return (reason) => {
    if (explained.has(reason)) return undefined;
    explained.add(reason);
    if (reason === PLAIN_MISS) return 'The page was new, expired or invalidated.';
    return Object.hasOwn(REASONS, reason) ? explain(reason as Reason) : undefined;
  };
}
