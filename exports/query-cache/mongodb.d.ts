export * from '@x/query-cache/mongodb';
