import type { Core } from './core.js';
import { processWide } from './process-wide.js';

const open = processWide('open-caches', () => new Map<string, Set<WeakRef<Core>>>());
const abandoned = new FinalizationRegistry<string>((name) => forget(name));

function forget(name: string, closing?: Core): void {
  const references = open.get(name);
  for (const reference of references ?? []) {
    const core = reference.deref();
    if (!core || core === closing) references?.delete(reference);
  }
  if (references?.size === 0) open.delete(name);
}

/** Lets entries of other caches find this one, to check the tags that they took over from it. */
export function noteOpened(core: Core): void {
  open.set(core.name, (open.get(core.name) ?? new Set()).add(new WeakRef(core)));
  abandoned.register(core, core.name);
}

export function noteClosed(core: Core): void {
  forget(core.name, core);
}

/** Two caches can share a name. Versions are random, so asking the wrong one only makes a miss. */
export function openCachesNamed(name: string): Core[] {
  return [...(open.get(name) ?? [])].flatMap((reference) => reference.deref() ?? []);
}
