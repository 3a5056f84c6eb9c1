import type { Cache } from '@x/cache-core';
import { StoreError } from '@x/cache-core/internal';
import { purgePage } from '@x/page-cache';
import { argumentErrorMessage } from '../common/argument-error.js';
import { HttpError } from './http.js';

interface Action {
  /** The form field that it needs, and what to say if that is empty. */
  readonly field: string;
  readonly missing: string;
  readonly done: string;
  run(cache: Cache, value: string): Promise<void>;
}

const ACTIONS = new Map<string | null, Action>([
  [
    'invalidate',
    {
      field: 'tag',
      missing: 'Give the tag to invalidate.',
      done: 'The tag is invalidated.',
      // Spaces round a pasted tag are nearly always a slip, but a tag may have them.
      run: (cache, tag) => cache.invalidate(tag, tag.trim()),
    },
  ],
  [
    'purge',
    {
      field: 'url',
      missing: 'Give the URL or path to purge.',
      done: 'The URL is purged.',
      run: (cache, url) => purgePage(cache, url.trim()),
    },
  ],
  [
    'flush',
    {
      field: 'confirm',
      missing: 'Tick the box to confirm the flush.',
      done: 'The cache is flushed.',
      run: (cache) => cache.flush(),
    },
  ],
]);

/** The confirmation for an action. It is looked up by name, so a crafted link can't inject text. */
export const confirmationOf = (name: string | null): string | undefined => ACTIONS.get(name)?.done;

/** Runs the action that a form names, and returns that name. */
export async function perform(cache: Cache, form: URLSearchParams): Promise<string> {
  const name = form.get('do');
  const action = ACTIONS.get(name);
  if (name === null || !action) throw new HttpError(400, 'The form names no action.');
  const value = form.get(action.field);
  if (!value?.trim()) throw new HttpError(400, action.missing);
  try {
    await action.run(cache, value);
  } catch (error) {
    const refusal = argumentErrorMessage(error);
    if (refusal) throw new HttpError(400, `Not done: ${refusal}.`);
    if (!(error instanceof StoreError)) throw error;
    // The store's own message can quote an address or a statement, so it stays in the app's log.
    throw new HttpError(503, 'The store failed, so this is not done yet. This process keeps trying.');
  }
  return name;
}
