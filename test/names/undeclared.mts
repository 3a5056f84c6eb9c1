// Never run: names.test.js compiles it.
import { createCache } from '@x/cache-core';
import { dynamic, fragmentCache } from '@x/fragment';
import { pageCache } from '@x/page-cache';

declare const name: string;

const cache = createCache({ factors: { [name]: (req) => req.path } });
pageCache({ cache, varyBy: [name, 'any'] });
fragmentCache({ cache, dynamic: { [name]: () => '', vote: (req, res, postId: number) => postId } });

export const place: (name: string, ...args: unknown[]) => string = dynamic;
export const wrap = <Name extends string>(name: Name, args: unknown[]): string => dynamic(name, ...args);
