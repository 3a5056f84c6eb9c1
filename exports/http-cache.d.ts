export * from '@x/http-cache';
