import { callbackify } from 'node:util';
import type { RequestHandler } from 'express';
import session, { type SessionData, Store } from 'express-session';
import type { Knex } from 'knex';
import { sessionSecret } from '../environment.js';

const LIFETIME_MS = 24 * 60 * 60_000;

/** Keeps sessions in the database, so that any process can serve any visitor. */
class DatabaseSessions extends Store {
  constructor(private readonly db: Knex) {
    super();
  }

  get = callbackify(async (id: string): Promise<SessionData | null> => {
    const row = await this.db('sessions').where({ id }).where('expiresAt', '>', Date.now()).first();
    return row ? JSON.parse(row.data) : null;
  });

  set = callbackify(async (id: string, data: SessionData): Promise<void> => {
    const row = { id, data: JSON.stringify(data), expiresAt: Date.now() + LIFETIME_MS };
    await this.db('sessions').insert(row).onConflict('id').merge();
    await this.db('sessions').where('expiresAt', '<', Date.now()).delete();
  });

  destroy = callbackify(async (id: string): Promise<void> => {
    await this.db('sessions').where({ id }).delete();
  });
}

export function sessions(db: Knex): RequestHandler {
  return session({
    store: new DatabaseSessions(db),
    secret: sessionSecret,
    resave: false,
    saveUninitialized: false,
    cookie: { sameSite: 'lax', secure: 'auto' },
  });
}
