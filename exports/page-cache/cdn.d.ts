export * from '@x/page-cache/cdn';
