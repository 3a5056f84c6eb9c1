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

function languageOf(req: Request): Language {
  const wanted = req.session.language ?? req.acceptsLanguages(...Object.keys(TEXTS));
  return isLanguage(wanted) ? wanted : 'en';
}

/** Remembers `?lang=de`, and gives the views their texts. */
export const chooseLanguage: RequestHandler = (req, res, next) => {
  if (isLanguage(req.query.lang)) req.session.language = req.query.lang;
  const language = languageOf(req);
  Object.assign(res.locals, { language, t: TEXTS[language] });
  next();
};

/** For `app.locals`. A function in `res.locals` could hold anything, so no other process would share its pages. */
export const VIEW_HELPERS = {
  formatDate: (date: string, language: Language): string =>
    new Date(date).toLocaleDateString(language, { dateStyle: 'long', timeZone: 'UTC' }),
  countOf: (count: number, noun: { one: string; other: string }): string =>
    `${count} ${count === 1 ? noun.one : noun.other}`,
};
