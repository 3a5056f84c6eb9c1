import express, { type Request, type RequestHandler, type Response } from 'express';
import { HttpError } from '../http-error.js';
import { hasCsrfToken } from '../visitor/csrf.js';
import { type Notice, redirectWith } from '../visitor/flash.js';

export type Values<Name extends string = string> = Record<Name, string>;

/** Says what is wrong with a field's text, if anything. `name` is a key of the texts' `problems`. */
type Check = (text: string) => { name: 'empty' | 'tooLong' | 'notACount'; max: number } | undefined;

const STATUS = { invalid: 400, expired: 403, loggedOut: 403, conflict: 409 };

/** What a view needs to show a form, for the first time or again. */
export interface Form {
  values: Values;
  problem?: keyof typeof STATUS;
  fieldProblems?: Record<string, ReturnType<Check>>;
  /** What another editor has saved since the form was opened. */
  newer?: Values;
}

declare module 'express-session' {
  interface SessionData {
    draft: { path: string; values: Values };
  }
}

export const text =
  (max: number): Check =>
  (value) => {
    if (value === '') return { name: 'empty', max };
    return [...value].length > max ? { name: 'tooLong', max } : undefined;
  };

export const count =
  (max: number): Check =>
  (value) =>
    /^[1-9]\d*$/.test(value) && Number(value) <= max ? undefined : { name: 'notACount', max };

export const hidden: Check = () => undefined;

/** Control characters other than tabs and line feeds, which XML forbids and so would break the feed. */
const UNPRINTABLE = /[^\P{Cc}\t\n]|[\ufffe\uffff]/gu;

/** The form with the saved values, or with what the visitor had typed when they were found logged out. */
export function openForm(req: Request, saved: Values): Form {
  const { draft } = req.session;
  if (draft?.path !== req.path) return { values: saved };
  delete req.session.draft;
  return { values: draft.values };
}

interface FormHandler<Name extends string> {
  fields: Record<Name, Check>;
  needsUser?: boolean;
  show(req: Request, res: Response, form: Form): unknown;
  /** If someone else has saved first, this saves nothing and answers their values, with their `version`. */
  save(req: Request, values: Values<Name>): Promise<Values<Name> | void>;
  next(req: Request, values: Values<Name>): string;
  notice: Notice;
}

/** Saves a form and redirects, or shows it again as it was typed. Every POST goes through here. */
export function handleForm<Name extends string>(handler: FormHandler<Name>): RequestHandler[] {
  const names = Object.keys(handler.fields) as Name[];
  const byField = <Value>(read: (name: Name) => Value): Record<Name, Value> =>
    Object.fromEntries(names.map((name) => [name, read(name)])) as Record<Name, Value>;

  const submit: RequestHandler = async (req, res) => {
    // Another site's text is not offered for sending again.
    if (req.get('Sec-Fetch-Site') === 'cross-site') throw new HttpError(403);
    const typed = byField((name) => (typeof req.body?.[name] === 'string' ? req.body[name] : '') as string);
    const values = byField((name) => typed[name].replace(UNPRINTABLE, '').trim());
    const fieldProblems = byField((name) => handler.fields[name](values[name]));
    const reject = (problem: keyof typeof STATUS, more?: Partial<Form>): unknown =>
      handler.show(req, res.status(STATUS[problem]), { values: typed, problem, fieldProblems, ...more });

    if (handler.needsUser && !req.user) {
      req.session.draft = { path: req.path, values: typed };
      return reject('loggedOut');
    }
    if (!hasCsrfToken(req)) return reject('expired');
    if (Object.values(fieldProblems).some(Boolean)) return reject('invalid');

    const newer: Values | void = await handler.save(req, values);
    // The second half of a double click finds its own values, which is no conflict.
    if (newer && names.some((name) => name !== 'version' && newer[name] !== values[name]))
      return reject('conflict', { newer, values: { ...typed, version: newer.version ?? '' } });
    return redirectWith(req, res, handler.notice, handler.next(req, values));
  };
  return [express.urlencoded({ limit: '1mb' }), submit];
}
