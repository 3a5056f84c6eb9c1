export * from '@x/query-cache';
