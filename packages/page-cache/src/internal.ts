// What @x/cache-admin needs. It is outside the compatibility promise: don't import it in an app.
export { tagsPurgedBy } from './purge.js';
