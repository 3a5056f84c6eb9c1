export * from '@x/cache-core/knex';
