export * from '@x/cache-core';
