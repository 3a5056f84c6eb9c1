import type { Policy } from '../scope/policy.js';
import type { Scope } from '../scope/scope.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { Entry } from '../storage/records.js';
import type { Found } from './reader.js';

/*
 * An entry may be older than the code that asks for it, or come from another caller of the same key. If it
 * lacks a tag or dependency that this caller declares, it would miss their invalidations, so it is computed
 * again. The new entry keeps the old one's too, or two callers would replace each other's forever.
 */

type Declarations = Pick<Policy, 'tags' | 'dependency'>;

export interface CheckedLookup extends Found {
  /** A valid entry that is `absent` for this caller only. */
  readonly lacking?: Entry;
}

const LONGEST_SEARCH = 16;

/** The lookup as it counts for a caller with these declarations. */
export function withDeclarations<Lookup extends Found>(
  keys: Keyspace,
  found: Lookup,
  { tags, dependency }: Declarations,
): Lookup {
  const { entry } = found;
  const tagCount = tags.length + dependency.tags.length;
  if (!entry || entry.given || tagCount + dependency.states.length + dependency.probes.length === 0)
    return found;
  const stamped = entry.stamps.keys;
  const many = tagCount > LONGEST_SEARCH ? new Set(stamped) : undefined;
  const hasTag = (tag: string): boolean => (many ? many.has(keys.tag(tag)) : keys.includesTag(stamped, tag));
  const hasAll =
    tags.every(hasTag) &&
    dependency.tags.every(hasTag) &&
    dependency.states.every((name) => stamped.includes(keys.ownTag('state', name))) &&
    dependency.probes.every(({ id }) => entry.samples.some(([sampled]) => sampled === id));
  return hasAll ? found : { ...found, state: 'absent', entry: undefined, lacking: entry };
}

/** Call it before the computation's samples are awaited. */
export function keepDeclarations({ cache, dependencies, request }: Scope, { lacking }: CheckedLookup): void {
  if (!cache || !lacking) return;
  for (const key of lacking.stamps.keys) if (cache.keys.isDeclarable(key)) dependencies.addTag(cache, key);
  for (const [id] of lacking.samples) {
    const probe = cache.sampler.find(id);
    if (probe) dependencies.addSample(probe, cache.sampler.sample(probe, request));
  }
}
