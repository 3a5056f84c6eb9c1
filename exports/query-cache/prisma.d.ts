export * from '@x/query-cache/prisma';
