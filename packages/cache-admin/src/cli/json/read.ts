import { createReadStream } from 'node:fs';
import { asError, isObject } from '@x/cache-core/internal';
import { UsageError } from '../outcome.js';
import { decode } from './decode.js';
import { parseJson } from './parse.js';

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
