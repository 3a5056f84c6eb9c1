import { checkOptions, checkValue, isObject, rule, warnOfSurplus } from '@x/cache-core/internal';
import { hasMethods } from './adapters/hooks.js';
import type { TrackerMethods } from './adapters/methods.js';
import { type MongoClient, trackClient } from './adapters/mongodb/client.js';
import { TRACKER_RULES, type TrackerOptions } from './adapters/options.js';
import './release.js';

export type { TrackerMethods, TrackerOptions };

const aClient = rule(
  'a MongoClient, such as mongoose.connection.getClient() once mongoose.connect() has been called',
  (value) => hasMethods(value, 'db', 'connect', 'startSession', 'on') && isObject(value.s),
);

/**
 * Tracks all that is sent through a MongoDB client, and so through Mongoose. A read becomes a dependency of the
 * value, fragment or page that is being computed: by `_id` where its filter pins that, and otherwise by
 * collection. A committed write invalidates those that it may have changed. The client is changed in place and
 * returned. In the options, a table is a collection.
 *
 * @example
 * const client = trackMongo(new MongoClient(url), { cache });
 */
export function trackMongo<Client extends { db: unknown; connect: unknown }>(
  client: Client,
  options: TrackerOptions,
): Client & TrackerMethods {
  warnOfSurplus('trackMongo()', arguments, 2);
  checkValue('trackMongo()', 'the first argument', client, aClient);
  checkOptions('trackMongo()', options, TRACKER_RULES);
  trackClient(client as unknown as MongoClient, options);
  return client as Client & TrackerMethods;
}
