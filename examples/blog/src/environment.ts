import { randomBytes } from 'node:crypto';
import { join, resolve } from 'node:path';

const { PORT, REDIS_URL, DATABASE_FILE, SESSION_SECRET } = process.env;

export const ROOT = join(__dirname, '..');
export const port = Number(PORT || 3000);
export const redisUrl = REDIS_URL || undefined;
export const sessionSecret = SESSION_SECRET || randomBytes(32).toString('hex');

/** Processes that share a cache must share their data too, so with Redis the default is a file. */
const defaultDatabase = redisUrl ? join(ROOT, 'blog.db') : ':memory:';
export const databaseFile = DATABASE_FILE ? resolve(DATABASE_FILE) : defaultDatabase;
