// The CRC-32 of joined texts, from that of each: crc(a + b) = crc(a) · x^(8 · length of b) + crc(b), where
// numbers are polynomials over GF(2), modulo the CRC's own. The highest bit stands for x^0.

const POLYNOMIAL = 0xedb88320;
const ONE = 0x80000000;
const X_TO_THE_8 = ONE >>> 8;

function multiply(one: number, other: number): number {
  let product = 0;
  for (let bits = one | 0, term = other | 0; bits !== 0; bits <<= 1) {
    product ^= (bits >> 31) & term;
    term = (term >>> 1) ^ (-(term & 1) & POLYNOMIAL);
  }
  return product >>> 0;
}

/** What a checksum is multiplied by when `length` more bytes follow. */
export function shiftFor(length: number): number {
  let shift = ONE;
  for (let rest = length, square = X_TO_THE_8; rest > 0; rest >>>= 1, square = multiply(square, square)) {
    if (rest & 1) shift = multiply(shift, square);
  }
  return shift;
}

export function joinChecksums(before: number, next: number, shift: number): number {
  return (multiply(before, shift) ^ next) >>> 0;
}
