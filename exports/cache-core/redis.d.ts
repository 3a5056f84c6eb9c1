export * from '@x/cache-core/redis';
