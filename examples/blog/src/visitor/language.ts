import type { Request, RequestHandler } from 'express';
import { TEXTS } from './texts.js';

type Language = keyof typeof TEXTS;

declare module 'express-session' {
  interface SessionData {
    language: Language;
  }
}

const isLanguage = (value: unknown): value is Language =>
  typeof value === 'string' && Object.hasOwn(TEXTS, value);

/** The `language` factor: pages and fragments that name it in `varyBy` get a copy for each result. */
export function languageOf(req: Request): Language {
  const wanted = req.session.language ?? req.acceptsLanguages(...Object.keys(TEXTS));
  return isLanguage(wanted) ? wanted : 'en';
}

/** Remembers `?lang=de`, and gives the views their texts. */
export const chooseLanguage: RequestHandler = (req, res, next) => {
  if (isLanguage(req.query.lang)) req.session.language = req.query.lang;
  const language = languageOf(req);
  const formatDate = (date: string): string =>
    new Date(date).toLocaleDateString(language, { dateStyle: 'long', timeZone: 'UTC' });
  Object.assign(res.locals, { language, t: TEXTS[language], formatDate });
  next();
};
