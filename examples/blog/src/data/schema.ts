import type { Knex } from 'knex';

const TABLES = [
  `posts (id integer primary key, title text not null, body text not null, author text not null,
     createdAt text not null, updatedAt text not null)`,
  `comments (id integer primary key, postId integer not null references posts, body text not null,
     author text, createdAt text not null)`,
  `sessions (id text primary key, data text not null, expiresAt integer not null)`,
];

/** Safe for several processes that start together. */
export async function createTables(db: Knex): Promise<void> {
  for (const table of TABLES) await db.raw(`create table if not exists ${table}`);
  // Added apart, so that a file from before this column gets it too.
  await db.raw('alter table comments add column submission text').catch(async (error: unknown) => {
    if (!(await db.schema.hasColumn('comments', 'submission'))) throw error;
  });
  await db.raw('create unique index if not exists comments_submission on comments (submission)');
}
