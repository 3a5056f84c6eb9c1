import { createRequire } from 'node:module';

/** The `require` of the loaded module that exports `exported`. In a bundle there is none. */
export function requireOf(exported: unknown): NodeJS.Require | undefined {
  const loaded = Object.entries(require.cache).find(([, module]) => module?.exports === exported);
  return loaded && createRequire(loaded[0]);
}
