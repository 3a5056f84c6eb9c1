export * from '@x/query-cache/mysql2';
