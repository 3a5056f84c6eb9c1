export * from '@x/fragment/eta';
