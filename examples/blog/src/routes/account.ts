import { promisify } from 'node:util';
import { type Request, type Response, Router } from 'express';
import { HttpError } from '../http-error.js';
import { DEMO_ACCOUNTS, findAccount } from '../visitor/accounts.js';
import { redirectWith } from '../visitor/flash.js';
import { onThisSite } from '../visitor/urls.js';
import { type Form, handleForm, hidden } from './form.js';

/** A new session id and CSRF token, so that nobody who knew the old ones can act as the new visitor. */
async function becomeVisitor(req: Request, userId: string | undefined): Promise<void> {
  const { language, draft } = req.session;
  await promisify(req.session.regenerate).call(req.session);
  Object.assign(req.session, { userId, language }, userId && { draft });
}

const showLogin = (req: Request, res: Response, form: Form): void =>
  res.render('login', { accounts: DEMO_ACCOUNTS, form });

export function accountRoutes(): Router {
  const router = Router();

  router.get('/login', (req, res) => showLogin(req, res, { values: {} }));

  router.post(
    '/login',
    handleForm({
      fields: { account: hidden },
      show: showLogin,
      async save(req, { account }) {
        if (!findAccount(account)) throw new HttpError(400);
        await becomeVisitor(req, account);
      },
      next: (req) => onThisSite(String(req.query.next)),
      notice: 'loggedIn',
    }),
  );

  router.post(
    '/logout',
    handleForm({
      fields: {},
      show: (req, res) => redirectWith(req, res, req.user ? 'stillLoggedIn' : 'loggedOut', '/'),
      save: (req) => becomeVisitor(req, undefined),
      next: () => '/',
      notice: 'loggedOut',
    }),
  );

  return router;
}
