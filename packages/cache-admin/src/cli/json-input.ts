import { createReadStream } from 'node:fs';
import { asError, isObject } from '@x/cache-core/internal';
import { printParseErrorCode, visit } from 'jsonc-parser';
import { UsageError } from './outcome.js';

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

const DEEPEST = 100;

const WORDING: Record<string, string> = {
  InvalidSymbol: 'this is not JSON (text needs straight double quotes)',
  InvalidCommentToken: 'JSON has no comments',
  PropertyNameExpected: 'a name in double quotes is expected (is there a comma too many?)',
  ValueExpected: 'a value is expected',
  InvalidCharacter: 'this text holds a tab or another control character',
  InvalidEscapeCharacter: 'a backslash in this text must be doubled',
};

/** `CommaExpected` reads as "comma expected". */
const inWords = (code: string): string => WORDING[code] ?? code.replace(/\B[A-Z]/g, ' $&').toLowerCase();

function losesDigits(written: string, value: number): boolean {
  return (
    !Number.isFinite(value) ||
    (/^-?\d+$/.test(written) && BigInt(written).toString() !== String(value) && value !== 0)
  );
}

/** `JSON.parse`, but an error names its place, and so does what that would drop in silence. */
export function parseJson(text: string): unknown {
  const fail = (offset: number, what: string): never => {
    throw new SyntaxError(`${placeOf(text, offset)}: ${what}`);
  };
  const open: Set<string>[] = [];
  const begin = (offset: number): void => {
    if (open.push(new Set()) > DEEPEST) fail(offset, `this is nested more than ${DEEPEST} deep`);
  };
  const end = (): void => void open.pop();
  visit(
    text,
    {
      onError: (code, offset) => fail(offset, inWords(printParseErrorCode(code))),
      onObjectBegin: begin,
      onArrayBegin: begin,
      onObjectEnd: end,
      onArrayEnd: end,
      onObjectProperty(name, offset) {
        if (open.at(-1)?.has(name)) fail(offset, `${JSON.stringify(name)} is given twice`);
        open.at(-1)?.add(name);
      },
      onLiteralValue(value: unknown, offset, length) {
        if (typeof value === 'number' && losesDigits(text.slice(offset, offset + length), value)) {
          fail(offset, 'this number is too large to keep exactly. Put it in quotes');
        }
      },
    },
    { disallowComments: true },
  );
  return JSON.parse(text);
}

const LARGEST_FILE = 16 * 1024 ** 2;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;

async function bytesOf(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of (file === '-'
    ? process.stdin
    : createReadStream(file)) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > LARGEST_FILE) throw new Error('it is larger than 16 MB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The object in a JSON file; `-` is standard input. */
export async function readObject(file: string): Promise<Record<string, unknown>> {
  try {
    const text = decode(await bytesOf(file));
    if (text.trim() === '') throw new Error('it is empty');
    const value = parseJson(text);
    if (!isObject(value)) throw new Error('it must hold one object, of values by name');
    return value;
  } catch (error) {
    throw new UsageError(`${file === '-' ? 'standard input' : file}: ${asError(error).message}`);
  }
}

/** A value as typed at a shell: JSON if it looks like JSON, else text. */
export function readValue(typed: string): unknown {
  if (NUMBER.test(typed) && String(Number(typed)) !== typed) {
    throw new UsageError(`As a number, ${typed} would become ${Number(typed)}. Write that, or pass --text`);
  }
  if (!NUMBER.test(typed) && !/^(true|false|null)$|^\s*["[{]/.test(typed)) return typed;
  try {
    return parseJson(typed);
  } catch (error) {
    throw new UsageError(
      `The value starts like JSON, but at ${asError(error).message}. For text, pass --text`,
    );
  }
}
