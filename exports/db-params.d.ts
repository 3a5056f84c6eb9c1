export * from '@x/db-params';
