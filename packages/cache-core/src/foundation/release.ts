import { processWide } from './process-wide.js';

/** The fields of a `package.json` that name a release. */
export interface Manifest {
  readonly name: string;
  readonly version: string;
}

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
export const CORE_MANIFEST = require('../../package.json') as Manifest;

/** Stands in for a cache made by 0.1, which doesn't record its release. */
export const UNNAMED_RELEASE: Manifest = { name: '@x/cache-core', version: '0.1' };

/** Throws unless both packages are of one release. They share state and private interfaces, which change between releases. */
export function checkSameRelease(one: Manifest, other: Manifest): void {
  if (one.version === other.version) return;
  throw new Error(
    `${one.name} ${one.version} can't run in one process with ${other.name} ${other.version}. ` +
      'Install the same version of every x-cache package; `npm ls @x/cache-core` shows who asks for which',
  );
}

/** Every package calls this as it loads. */
export function joinRelease(manifest: Manifest): void {
  checkSameRelease(
    manifest,
    processWide('release', () => manifest),
  );
}

joinRelease(CORE_MANIFEST);
