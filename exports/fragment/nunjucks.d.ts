export * from '@x/fragment/nunjucks';
