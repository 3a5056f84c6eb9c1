export * from '@x/query-cache/pg';
