export * from '@x/fragment/ejs';
