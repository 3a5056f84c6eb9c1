import { promisify } from 'node:util';
import type { Request, RequestHandler, Response } from 'express';
import type { TEXTS } from './texts.js';

export type Notice = keyof typeof TEXTS.en.notices;

declare module 'express-session' {
  interface SessionData {
    notice: Notice;
  }
}

/** Redirects to a page that shows the notice once. */
export async function redirectWith(req: Request, res: Response, notice: Notice, url: string): Promise<void> {
  req.session.notice = notice;
  // Before the redirect, which a browser follows at once.
  await promisify(req.session.save).call(req.session);
  res.redirect(303, url);
}

/** A page is keyed by the locals that it reads, so only a visitor with this notice gets a copy that shows it. */
export const takeNotice: RequestHandler = (req, res, next) => {
  res.locals.notice = req.session.notice;
  delete req.session.notice;
  next();
};
