export * from '@x/fragment/handlebars';
