import { holesOf } from '@x/cache-core/internal/web';
import { currentContext, type FragmentContext, missingContextError } from '../cache/context.js';
import type { HoleCall } from '../cache/options.js';
import { currentRun } from './run.js';

export function placeHole(
  context: FragmentContext | undefined,
  name: string,
  args: readonly unknown[],
): string {
  if (!context) throw missingContextError('dynamic()');
  return holesOf(context.request).place(context.core, name, args);
}

/**
 * A hole: a marker that is replaced, as the response goes out, by the result of the function that
 * `fragmentCache({ dynamic })` has under this name. That happens on every request, cached or not.
 * The arguments must be plain data, and are stored with the fragment or page.
 *
 * @example
 * res.send(`<p>Hello, ${dynamic('who')}</p>`);
 */
export function dynamic(...call: HoleCall): string;
export function dynamic(name: string, ...args: unknown[]): string {
  // A template that runs again to refresh a fragment may do so after its request has ended.
  return placeHole(currentRun()?.render.context ?? currentContext(), name, args);
}
