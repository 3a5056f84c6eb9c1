export * from '@x/fragment/pug';
