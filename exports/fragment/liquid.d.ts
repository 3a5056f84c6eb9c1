export * from '@x/fragment/liquid';
