import type { Duration } from '@x/cache-core';
import { aDuration, checkOptions, type Core, type Purger, spanOf } from '@x/cache-core/internal';
import { inputRules, someInputs } from '@x/cache-core/internal/web';

export interface CdnOptions {
  /** How long the CDN keeps a page that nothing purges, up to a year. Default: as long as the page is fresh here. */
  duration?: Duration;
  /** Inputs that are the same for all guests, such as `['locals.siteName']`. They stay in the page's key. Default: none. */
  ignoreInputs?: readonly string[];
}

/** `CdnOptions`, resolved. */
export interface CdnSettings {
  readonly purger: Purger;
  /** In milliseconds. */
  readonly lifetime: number | undefined;
  /** Paths of inputs. */
  readonly ignored: readonly string[];
}

export function cdnSettingsOf({ tagVersions: { purger } }: Core, options: CdnOptions): CdnSettings {
  checkOptions('pageCache({ cdn })', options, { duration: aDuration, ignoreInputs: someInputs });
  if (!purger) {
    throw new TypeError(
      'pageCache(): the "cdn" option needs a cache that purges the CDN: createCache({ cdn: varnish({ urls }) })',
    );
  }
  const { duration, ignoreInputs } = options;
  return {
    purger,
    lifetime: duration === undefined ? undefined : spanOf(duration) || Infinity,
    ignored: [...inputRules({ level: 'page', visitor: 'keyed', ignoreInputs }).ignoredByApp],
  };
}
