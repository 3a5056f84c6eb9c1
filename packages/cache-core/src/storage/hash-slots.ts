/** Redis Cluster divides its keys among this many slots, and the slots among its masters. */
export const HASH_SLOTS = 16384;

/** CRC-16/XMODEM of each byte. */
const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1;
  return crc;
});

const [OPENING, CLOSING] = Buffer.from('{}') as unknown as [number, number];

/** The slot of a key. If it has a hash tag, some text in its first pair of braces, only that counts. */
export function hashSlotOf(key: string | Buffer): number {
  const bytes = typeof key === 'string' ? Buffer.from(key) : key;
  const opening = bytes.indexOf(OPENING);
  const closing = opening < 0 ? -1 : bytes.indexOf(CLOSING, opening);
  const [from, to] = closing > opening + 1 ? [opening + 1, closing] : [0, bytes.length];
  let crc = 0;
  for (let at = from; at < to; at++)
    crc = ((crc << 8) & 0xffff) ^ (CRC_TABLE[(crc >> 8) ^ (bytes[at] as number)] as number);
  return crc % HASH_SLOTS;
}
