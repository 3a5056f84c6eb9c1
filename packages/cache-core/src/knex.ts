export { dbDependency, type DbDependencyOptions } from './dependencies/database.js';
export { dbStore, type DbStoreOptions } from './stores/sql/db-store.js';
