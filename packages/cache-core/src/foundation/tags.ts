import { checkValue, rule } from './check.js';
import { LIMITS } from './limits.js';

/** One tag, or a list of them. */
export type Tags = string | readonly string[];

const isTag = (value: unknown): boolean =>
  typeof value === 'string' && value !== '' && value.length <= LIMITS.keyLength;

const aTag = rule(`non-empty strings of up to ${LIMITS.keyLength} characters`, isTag);

export const someTags = rule(
  `a tag or a list of up to ${LIMITS.tagsPerEntry} tags (${aTag.takes})`,
  (value) =>
    Array.isArray(value) ? value.length <= LIMITS.tagsPerEntry && value.every(isTag) : isTag(value),
);

export function tagList(tags: Tags | undefined): readonly string[] {
  return typeof tags === 'string' ? [tags] : (tags ?? []);
}

/** The tags of a call such as `invalidate('a', ['b', 'c'])`, checked and in one list. */
export function tagArguments(owner: string, tags: readonly Tags[]): string[] {
  const flat = tags.flat();
  for (const tag of flat) checkValue(owner, 'the list of tags', tag, aTag);
  return flat;
}
