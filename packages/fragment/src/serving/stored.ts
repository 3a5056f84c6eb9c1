import { holeNames, holesOf, type Part, type Payload, type Scope } from '@x/cache-core/internal';
import type { Visit } from '../visit.js';

/** A fragment as it is kept: its text, with holes in place of markers. */
export interface Stored {
  readonly parts: readonly Part[];
}

/** Call it before the scope closes: a hole may have been placed before the fragment, and put into it. */
export function payloadOf(text: string, { request }: Visit, scope: Scope): Payload<Stored> {
  // A copy, since a piece of a string can keep the whole page in memory.
  const parts = structuredClone(holesOf(request).split(text));
  for (const name of holeNames(parts)) scope.basis.holes.add(name);
  return { meta: { parts }, bodies: [] };
}

export function textOf({ parts }: Stored, { core, request }: Visit): string {
  return holesOf(request).join(core, parts);
}
