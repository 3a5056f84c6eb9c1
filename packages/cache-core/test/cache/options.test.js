const core = require('@x/cache-core');

const { createCache, memoryStore } = core;
const cache = createCache();

test.each([
  [() => createCache({ ttl: 5 }), /unknown option "ttl"\. It takes store, keyPrefix, defaultDuration/],
  [() => createCache(memoryStore()), /unknown option "name"/],
  [() => createCache('redis://'), /options must be an object/],
  [() => createCache({ store: new Map() }), /"store" option takes a store, such as memoryStore\(\)/],
  [() => createCache({ store: memoryStore }), /"store" option takes a store/],
  [
    () => createCache({ defaultDuration: -1 }),
    /"defaultDuration" option takes seconds, or text such as '90s'/,
  ],
  [() => createCache({ timeout: 0 }), /"timeout" option takes milliseconds above 0/],
  [() => createCache({ factors: { language: 'en' } }), /"factors" option takes an object of functions/],
  [() => createCache({ serializer: JSON }), /serialize and deserialize/],
  [() => createCache({ dependencies: ['posts'] }), /"dependencies" option takes a dependency/],
  [() => memoryStore({ maxSize: 'lots' }), /"maxSize" option takes bytes/],
  [() => memoryStore({ maxEntries: 0 }), /"maxEntries" option takes a whole number above 0/],
  [() => cache.on('hits', () => {}), /'hit' or 'miss'/],
  [() => cache.on('hit'), /listener takes a function/],
  [() => core.addTags(7), /addTags\(\).*non-empty strings.*got 7/],
  [() => core.limitDuration('soon'), /limitDuration\(\).*got 'soon'/],
  [() => core.addDependency('file.txt'), /takes a dependency/],
  [() => core.fileDependency(), /takes a path/],
  [() => core.directoryDependency('.', { deep: true }), /unknown option "deep"/],
  [() => core.expressionDependency(() => 1), /the name takes a non-empty string/],
  [() => core.chainedDependency('posts'), /each argument takes a dependency/],
])('%s throws and says what it takes', (call, message) => expect(call).toThrow(message));

test.each([
  [() => cache.set('key', 1, { ttl: 5 }), /cache\.set\(\): unknown option "ttl"/],
  ...['', '5 fortnights', '-5', '1e3', NaN, null, true].map((bad) => [
    () => cache.set('key', 1, bad),
    /"duration"/,
  ]),
  [() => cache.set('key', 1, { tags: ['a', ''] }), /"tags" option/],
  [() => cache.set('key', 1, { tags: Array.from({ length: 10_001 }, String) }), /up to 10000 tags/],
  [() => cache.getOrSet('key', 'value'), /the loader takes a function/],
  [() => cache.multiGet('key'), /takes a list/],
  [() => cache.multiSet({ key: 1 }), /takes a list/],
  [() => cache.multiSet(['key', 1]), /a \[key, value\] pair/],
  [() => cache.invalidate(undefined), /cache\.invalidate\(\).*got undefined/],
  [() => cache.setState('', 1), /the name takes a non-empty string/],
])('%s rejects and says what it takes', (call, message) => expect(call()).rejects.toThrow(message));

test('a wrong option is refused on a hit as on a miss', async () => {
  await cache.set('there', 1);
  await expect(cache.getOrSet('there', () => 1, { tag: 'a' })).rejects.toThrow(/unknown option "tag"/);
});

test('an error never shows the fields of a client that was passed by mistake', () => {
  expect(() => createCache({ store: { password: 'secret' } })).toThrow(/got \[Object\]$/);
});
