import type { Request } from 'express';
import { HttpError } from '../http-error.js';

/** Control characters other than tabs and line ends, which XML forbids and so would break the feed. */
const UNPRINTABLE = /[^\P{Cc}\t\n]|[\ufffe\uffff]/gu;

export function textField(req: Request, name: string, maxLength: number): string {
  const given: unknown = req.body[name];
  const text = typeof given === 'string' ? given.replace(UNPRINTABLE, '').trim() : '';
  if (text === '' || text.length > maxLength) throw new HttpError(400);
  return text;
}

export function countField(req: Request, name: string, max: number): number {
  const count = Number(req.body[name]);
  if (!Number.isInteger(count) || count < 1 || count > max) throw new HttpError(400);
  return count;
}
