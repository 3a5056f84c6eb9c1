export * from '@x/cache-core/memcached';
