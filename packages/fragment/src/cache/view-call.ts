import type { ServerResponse } from 'node:http';
import { relative } from 'node:path';
import { aName, checkValue, fingerprint, isObject, rule, warnOfSurplus } from '@x/cache-core/internal';
import { raw, type Raw } from '@x/cache-core/internal/web';
import { type Call, optionsOf } from './call.js';
import { currentContext, type FragmentContext, missingContextError } from './context.js';
import { noteUsed, textsOf } from './template-texts.js';

interface Rendering extends ServerResponse {
  /** With the view cache on, `cache` has the views that have been rendered. */
  app?: { get(setting: 'views'): string | string[]; cache?: Record<string, { path?: string } | undefined> };
  render?(view: string, locals: object, done: (error: unknown, html: string) => void): void;
}

const OWNER = 'partial()';
/** In the words of most engines, and of ejs-mate. */
const NO_LAYOUT = { layout: false, _layoutFile: false };
const anObject = rule('an object', isObject);
const someLocals = rule(
  'an object, or a function that loads one',
  (value) => (isObject(value) && typeof value.then !== 'function') || typeof value === 'function',
);

/** Validates a call of `partial()`, and returns it with the function that renders its view. */
export function viewCall(
  context: FragmentContext | undefined,
  [view, locals = {}, ...options]: readonly unknown[],
): { context: FragmentContext; call: Call; renderBody: () => Promise<string> } {
  checkValue(OWNER, 'the view', view, aName);
  checkValue(OWNER, 'the second argument', locals, someLocals);
  if (!context) throw missingContextError(OWNER);
  const res = context.request.res as Rendering;
  if (!res.render) throw new TypeError(`${OWNER} needs Express's res.render. Without it, use fragment()`);

  // A copy, since the view is rendered later, and a loop may use its object again.
  const given = typeof locals === 'function' ? undefined : { ...(locals as object) };
  // Apps that share a cache may each have a view of this name.
  const folders = [res.app?.get('views') ?? []].flat().map((folder) => relative('', folder));
  const keyText = (): string => fingerprint([folders, given], `${OWNER}: the locals of "${String(view)}"`);

  const renderBody = async (): Promise<string> => {
    const loaded: unknown = given ?? (await (locals as () => unknown)());
    checkValue(OWNER, 'the result of the function for the locals', loaded, anObject);
    const html = await renderWithoutLayout(res, view as string, loaded as object);
    // For an engine without an adapter, which tells us of no template.
    const file = res.app?.cache?.[view as string]?.path;
    if (file) noteUsed(context, textsOf(context).nameOf(file));
    return html;
  };
  return {
    context,
    call: { kind: 'partial', id: view as string, options: optionsOf(OWNER, ...options), keyText },
    renderBody,
  };
}

function renderWithoutLayout(res: Rendering, view: string, locals: object): Promise<string> {
  return new Promise((resolve, reject) =>
    res.render?.(view, { ...NO_LAYOUT, ...locals }, (error, html) => (error ? reject(error) : resolve(html))),
  );
}

/**
 * Renders a view with this request's `res.locals`, without a layout and never from the cache. A hole doesn't
 * escape the result, so an existing partial can become a hole as it is.
 *
 * @example
 * fragmentCache({ cache, dynamic: { nav: () => renderView('partials/nav', { compact: true }) } });
 */
export async function renderView(view: string, locals: object = {}): Promise<Raw> {
  warnOfSurplus('renderView()', arguments, 2);
  checkValue('renderView()', 'the view', view, aName);
  checkValue('renderView()', 'the second argument', locals, anObject);
  const res: Rendering | undefined = currentContext()?.request.res;
  if (!res) throw missingContextError('renderView()');
  if (!res.render) throw new TypeError("renderView() needs Express's res.render");
  const html = await renderWithoutLayout(res, view, locals);
  // So that it can also be put into other markup.
  return Object.assign(raw(html), { toString: () => html });
}
