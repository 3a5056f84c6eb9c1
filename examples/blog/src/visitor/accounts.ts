import type { RequestHandler } from 'express';
import { loginUrl } from './urls.js';

export interface User {
  readonly id: string;
  readonly name: string;
}

declare module 'express-serve-static-core' {
  interface Request {
    user?: User;
  }
}

declare module 'express-session' {
  interface SessionData {
    userId: string;
  }
}

/** Anyone may log in as one of these. A real app checks a password, with Passport for example. */
export const DEMO_ACCOUNTS: readonly User[] = [
  { id: 'alice', name: 'Alice' },
  { id: 'bob', name: 'Bob' },
];

export const findAccount = (id: unknown): User | undefined => DEMO_ACCOUNTS.find((user) => user.id === id);

export const loadUser: RequestHandler = (req, res, next) => {
  req.user = findAccount(req.session.userId);
  next();
};

export const requireUser: RequestHandler = (req, res, next) =>
  req.user ? next() : res.redirect(303, loginUrl(req));
