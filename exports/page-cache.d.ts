export * from '@x/page-cache';
