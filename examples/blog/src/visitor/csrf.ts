import { randomBytes, timingSafeEqual } from 'node:crypto';
import type { Request, RequestHandler } from 'express';
import { HttpError } from '../http-error.js';

declare module 'express-session' {
  interface SessionData {
    csrfToken: string;
  }
}

/** Holes are filled before the headers go out, so this may start a guest's session even on a hit. */
export function csrfToken(req: Request): string {
  return (req.session.csrfToken ??= randomBytes(24).toString('base64url'));
}

function isValid(req: Request): boolean {
  const expected = Buffer.from(req.session.csrfToken ?? '');
  const given = Buffer.from(typeof req.body?._csrf === 'string' ? req.body._csrf : '');
  return expected.length > 0 && given.length === expected.length && timingSafeEqual(given, expected);
}

export const checkCsrfToken: RequestHandler = (req, res, next) => {
  const isRead = req.method === 'GET' || req.method === 'HEAD';
  next(isRead || isValid(req) ? undefined : new HttpError(403));
};
