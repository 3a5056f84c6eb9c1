import { joinRelease } from '@x/cache-core/internal';

// Every entry point imports this, so that packages of different releases are refused.
// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
joinRelease(require('../package.json'));
