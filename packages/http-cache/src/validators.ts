import { fingerprint } from '@x/cache-core/internal';
import { tagForUser } from '@x/cache-core/internal/web';
import entityTag from 'etag';
import { OWNER } from './options.js';

/** What the app says about a resource's present state. */
export interface ResourceState {
  /** In milliseconds since 1970. */
  readonly modifiedAt: number | undefined;
  /** A digest of everything that the ETag covers, except the user and the app's version. */
  readonly resourceVersion: string | undefined;
  /** Whether equal resource versions mean equal bytes (RFC 9110 §8.8.1). */
  readonly isStrong: boolean;
}

/** The validator headers of a resource state, for one user. */
export interface Validators {
  readonly etag?: string | undefined;
  readonly lastModified?: string | undefined;
  readonly userId?: string | undefined;
  /** Whether `Last-Modified` can tell if a copy is current. It is the same for every user and every version. */
  readonly dateDecides?: boolean;
}

export const resourceVersionOf = (...parts: unknown[]): string =>
  fingerprint(parts, `${OWNER}: the result of "etagSeed"`);

export function validatorsOf(
  { modifiedAt, resourceVersion, isStrong }: ResourceState,
  userId: string | undefined,
  appVersion: string | undefined,
): Validators {
  const covered = resourceVersion && resourceVersion + (appVersion ?? '');
  return {
    etag: covered && tagForUser(entityTag(covered, { weak: !isStrong }), userId),
    // A date in the future would outlast later changes (RFC 9110 §8.8.2.1).
    lastModified:
      modifiedAt === undefined ? undefined : new Date(Math.min(modifiedAt, Date.now())).toUTCString(),
    userId,
    dateDecides: userId === undefined && appVersion === undefined,
  };
}
