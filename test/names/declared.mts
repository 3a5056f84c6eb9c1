// Never run: names.test.js compiles it. It declares one module by each way of installing.
import { createCache } from '@x/cache-core';
import { dynamic, fragment, fragmentCache, partial } from '@x/fragment';
import { pageCache } from '@x/page-cache';
import type { Request } from 'express';
import 'x-cache/fragment';

declare module '@x/cache-core' {
  interface Factors {
    language: string;
    isBeta: boolean;
  }
}
declare module 'x-cache/fragment' {
  interface Holes {
    who: [];
    vote: [postId: number, label?: string];
  }
}

const cache = createCache({ factors: { language: (req) => req.path, isBeta: async () => true } });
createCache({ factors: { language: (req: Request & { locale: string }) => req.locale } });
// @ts-expect-error -- misspelt
createCache({ factors: { langauge: () => 'en' } });
// @ts-expect-error -- not the declared result
createCache({ factors: { isBeta: () => 'yes' } });

pageCache({ cache, varyBy: ['language', 'isBeta'] });
// @ts-expect-error -- misspelt
pageCache({ cache, varyBy: ['langauge'] });
// @ts-expect-error -- misspelt
fragmentCache({ cache, varyBy: ['langauge'] });
await fragment('menu', { varyBy: ['language'] }, () => '');
// @ts-expect-error -- misspelt
await fragment('menu', { varyBy: ['langauge'] }, () => '');
// @ts-expect-error -- misspelt
await partial('menu', {}, { varyBy: ['langauge'] });

fragmentCache({ cache, dynamic: { who: (req) => req.path, vote: (req, res, postId) => postId.toFixed() } });
fragmentCache({ cache, dynamic: { vote: { fill: (req, res, postId) => postId.toFixed(), timeout: 50 } } });
// @ts-expect-error -- misspelt
fragmentCache({ cache, dynamic: { woh: () => '' } });
// @ts-expect-error -- not the declared argument
fragmentCache({ cache, dynamic: { vote: (req, res, postId: string) => postId } });

dynamic('who');
dynamic('vote', 7);
dynamic('vote', 7, 'Yes');
// @ts-expect-error -- misspelt
dynamic('woh');
// @ts-expect-error -- not the declared argument
dynamic('vote', '7');
// @ts-expect-error -- an argument is missing
dynamic('vote');
