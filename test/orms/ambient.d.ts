// What the recipes in docs/orms.md take as given.
declare const cache: import('@x/cache-core').Cache;
declare const url: string;
declare function postsByIds(ids: readonly number[]): Promise<{ title: string }[]>;
