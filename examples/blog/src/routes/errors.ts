import type { ErrorRequestHandler, RequestHandler } from 'express';
import { HttpError } from '../http-error.js';

export const notFound: RequestHandler = (req, res, next) => next(new HttpError(404));

export const errorPage: ErrorRequestHandler = (error: { status?: number }, req, res, next) => {
  // The layout needs the site's title. If the request failed before it had that, Express answers.
  if (res.headersSent || res.locals.siteTitle === undefined) return next(error);
  const status = error.status ?? 500;
  if (status >= 500) console.error(error);
  res.status(status).render('error', { status });
};
