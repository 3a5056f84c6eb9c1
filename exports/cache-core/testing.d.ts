export * from '@x/cache-core/testing';
