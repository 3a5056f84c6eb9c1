export * from '@x/cache-admin';
