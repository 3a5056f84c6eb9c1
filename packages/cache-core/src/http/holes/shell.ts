import { createHash } from 'node:crypto';
import { digest } from '../../keys/canonical.js';

/** Identifies the static texts of a body, and where its holes are. */
export function shellDigest(texts: readonly Buffer[]): string {
  const hash = createHash('sha256');
  for (const text of texts) hash.update(`${text.length}:`).update(text);
  return hash.digest('base64url');
}

/** Covers all the bytes of a filled body without reading the static ones again. Weak, so any encoding has it. */
export function filledEtag(ofShell: string, values: readonly string[]): string {
  return `W/"${digest(ofShell + JSON.stringify(values)).slice(0, 27)}"`;
}

export function fillShell(texts: readonly Buffer[], values: readonly string[]): Buffer {
  const pieces = [texts[0] as Buffer];
  values.forEach((value, index) => pieces.push(Buffer.from(value), texts[index + 1] as Buffer));
  return Buffer.concat(pieces);
}
