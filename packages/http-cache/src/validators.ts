import { fingerprint } from '@x/cache-core/internal';
import { tagForUser } from '@x/cache-core/internal/web';
import entityTag from 'etag';
import { OWNER } from './options.js';

/** What the app says about a resource's present state. */
export interface State {
  /** In milliseconds since 1970. */
  readonly modifiedAt: number | undefined;
  /** A digest of all that the ETag stands for, but for the visitor. */
  readonly resourceVersion: string | undefined;
  /** Whether equal editions mean equal bytes. */
  readonly isStrong: boolean;
}

/** A state as one visitor's headers. */
export interface Validators {
  readonly etag?: string | undefined;
  readonly lastModified?: string | undefined;
  readonly userId?: string | undefined;
}

export const resourceVersionOf = (...parts: unknown[]): string =>
  fingerprint(parts, `${OWNER}: the answer of "etagSeed"`);

export function validatorsOf(
  { modifiedAt, resourceVersion, isStrong }: State,
  userId: string | undefined,
): Validators {
  return {
    etag: resourceVersion && tagForUser(entityTag(resourceVersion, { weak: !isStrong }), userId),
    // A date in the future would outlast later changes (RFC 9110, 8.8.2.1).
    lastModified:
      modifiedAt === undefined ? undefined : new Date(Math.min(modifiedAt, Date.now())).toUTCString(),
    userId,
  };
}
