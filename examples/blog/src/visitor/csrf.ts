import { randomBytes, timingSafeEqual } from 'node:crypto';
import type { Request, RequestHandler } from 'express';

declare module 'express-session' {
  interface SessionData {
    csrfToken: string;
  }
}

/** A function, so that a guest gets a session only on a page that has a form. */
export const offerCsrfToken: RequestHandler = (req, res, next) => {
  res.locals.csrfToken = () => (req.session.csrfToken ??= randomBytes(24).toString('base64url'));
  next();
};

export function hasCsrfToken(req: Request): boolean {
  const expected = Buffer.from(req.session.csrfToken ?? '');
  const given = Buffer.from(typeof req.body?._csrf === 'string' ? req.body._csrf : '');
  return expected.length > 0 && given.length === expected.length && timingSafeEqual(given, expected);
}
