import type { IncomingMessage } from 'node:http';
import { isObject } from '@x/cache-core/internal';
import { Problem } from './problem.js';

const LARGEST_FORM = 64 * 1024;

function fromParser(body: unknown): URLSearchParams {
  if (typeof body === 'string' || Buffer.isBuffer(body)) return new URLSearchParams(body.toString());
  const fields = Object.entries(isObject(body) ? body : {});
  return new URLSearchParams(
    fields.filter((field): field is [string, string] => typeof field[1] === 'string'),
  );
}

/** The fields of a posted form, whether or not a body parser has read it. */
export async function readForm(req: IncomingMessage & { body?: unknown }): Promise<URLSearchParams> {
  if (req.readableEnded) return fromParser(req.body);
  const chunks: Buffer[] = [];
  let size = 0;
  // The socket stays open when we stop reading, or the answer would be lost.
  for await (const chunk of req.iterator({ destroyOnReturn: false })) {
    const bytes = Buffer.from(chunk as Buffer | string);
    chunks.push(bytes);
    if ((size += bytes.length) > LARGEST_FORM) break;
  }
  if (size <= LARGEST_FORM) return fromParser(Buffer.concat(chunks));
  req.resume();
  throw new Problem(413, `The form is larger than ${LARGEST_FORM / 1024} kB.`);
}
