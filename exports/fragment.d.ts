export * from '@x/fragment';
