import type { Cache } from '@x/cache-core';
import { ifStoreFails, StoreError } from '@x/cache-core/internal';
import { purgePage } from '@x/page-cache';
import { tagsPurgedBy } from '@x/page-cache/internal';
import { argumentErrorMessage } from '../common/argument-error.js';
import { problemWithUrl, tagsNamed } from '../common/operations.js';
import type { Fleet } from './activity/fleet.js';
import type { Notice } from './activity/report.js';
import { HttpError } from './http.js';

type Outcome = Pick<Notice, 'text' | 'failed'>;

interface Action {
  /** The form field that it needs, and what to say if that is empty. */
  readonly field: string;
  readonly missing: string;
  run(cache: Cache, fleet: Fleet, value: string): Promise<Outcome>;
}

const done = (text: string): Outcome => ({ text, failed: false });

/**
 * Whether something stored may depend on one of the tags. A tag has a record only while that is so. The
 * invalidation goes ahead either way, since a render may be under way, or a CDN may still hold the page.
 */
async function isInUse({ records }: Fleet, tagKeys: readonly string[]): Promise<boolean> {
  const read = async (): Promise<boolean> => (await records.readLatest(tagKeys)).some(Boolean);
  return read().catch(ifStoreFails(true));
}

async function invalidate(_cache: Cache, fleet: Fleet, typed: string): Promise<Outcome> {
  // Spaces round a pasted tag are nearly always a slip, but a tag may have them.
  const names = [...new Set([typed.trim(), typed])];
  const tags = await tagsNamed(fleet.core, names).catch(() => {
    throw new HttpError(
      503,
      "Not done: the database can't be reached, and only it can tell which table that is.",
    );
  });
  const wasInUse = await isInUse(fleet, tags);
  await fleet.core.invalidate({ tags }, { tags: names });
  if (wasInUse) return done('The tag is invalidated.');
  const advice = /^(?:table|param):/.test(typed.trim())
    ? 'Write it as the list of invalidations does, in a process that uses that database.'
    : 'Give one tag, in full. Letter case matters.';
  return { text: `Nothing stored has this tag. ${advice}`, failed: true };
}

async function purge(cache: Cache, fleet: Fleet, typed: string): Promise<Outcome> {
  const url = typed.trim();
  const problem = problemWithUrl(url, { wildcard: true });
  const wasInUse = await isInUse(fleet, tagsPurgedBy(fleet.core, url));
  await purgePage(cache, url);
  return wasInUse
    ? done('The URL is purged.')
    : { text: problem ?? 'The store has no page for this URL.', failed: true };
}

const flush = (cache: Cache): Promise<Outcome> => cache.flush().then(() => done('The cache is flushed.'));

const ACTIONS = new Map<string, Action>([
  ['invalidate', { field: 'tag', missing: 'Give the tag to invalidate.', run: invalidate }],
  ['purge', { field: 'url', missing: 'Give the URL or path to purge.', run: purge }],
  ['flush', { field: 'confirm', missing: 'Tick the box to confirm the flush.', run: flush }],
]);

/** The action that a form names, and the text that was typed into it. */
export function requestIn(form: URLSearchParams): Pick<Notice, 'action' | 'subject'> {
  const action = form.get('do') ?? '';
  return { action, subject: action === 'flush' ? '' : (form.get(ACTIONS.get(action)?.field ?? '') ?? '') };
}

/** Runs the action that a form names. It throws an `HttpError` if nothing was done. */
export async function perform(cache: Cache, fleet: Fleet, form: URLSearchParams): Promise<Outcome> {
  const action = ACTIONS.get(form.get('do') ?? '');
  if (!action) throw new HttpError(400, 'The form names no action.');
  const value = form.get(action.field);
  if (!value?.trim()) throw new HttpError(400, action.missing);
  return action.run(cache, fleet, value).catch((error: unknown) => {
    const isRetried = !fleet.core.closing.aborted;
    const failed = fleet.core.tagVersions.purger ? 'The store or the CDN' : 'The store';
    throw forOperator(
      error,
      isRetried
        ? `${failed} failed, so this is not done yet. This process keeps trying.`
        : 'Not done: the cache is closed.',
    );
  });
}

/** A wrong argument or a store's failure as an `HttpError`. Any other error stays as it is. */
export function forOperator(error: unknown, ifStoreFailed: string): unknown {
  const refusal = argumentErrorMessage(error);
  if (refusal) return new HttpError(400, `Not done: ${refusal}.`);
  // The store's own message can quote an address or a statement, so it stays in the app's log.
  return error instanceof StoreError ? new HttpError(503, ifStoreFailed) : error;
}
