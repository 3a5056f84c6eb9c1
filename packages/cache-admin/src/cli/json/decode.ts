type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** By the byte-order mark. Without one, JSON starts with ASCII, so UTF-16 shows in a zero byte. */
function encodingOf([first, second, third, fourth]: Buffer): Encoding | undefined {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) return undefined;
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

/** Such as `line 3, column 14`. */
export function placeOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n|\r|\n/);
  return `line ${lines.length}, column ${[...(lines.at(-1) ?? '')].length + 1}`;
}

/** The text of a file, less its byte-order mark. A legacy code page is refused, since it can't be told which. */
export function decode(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  if (!encoding) throw new Error('it is neither UTF-8 nor UTF-16. Save it as UTF-8');
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const text = new TextDecoder(encoding).decode(bytes);
    const place = placeOf(text, text.indexOf('\ufffd'));
    throw new Error(`${place}: a character is not valid ${encoding.toUpperCase()}. Save the file as UTF-8`);
  }
}
