import { randomFillSync } from 'node:crypto';

const ID_BYTES = 9;
const pool = Buffer.alloc(ID_BYTES * 256);
let offset = pool.length;

/** 72 random bits as text. They are drawn in bulk, since every stored entry needs some. */
export function randomId(): string {
  if (offset === pool.length) {
    randomFillSync(pool);
    offset = 0;
  }
  return pool.toString('base64url', offset, (offset += ID_BYTES));
}
