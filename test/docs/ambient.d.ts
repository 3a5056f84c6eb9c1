// What the samples in the docs may use without declaring it.
declare const app: import('express').Express;
declare const cache: import('@x/cache-core').Cache;
declare const knex: import('knex').Knex;
declare const redis: import('ioredis').Redis;
type RequestHandler = import('express').RequestHandler;
