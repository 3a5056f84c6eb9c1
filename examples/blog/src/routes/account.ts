import { promisify } from 'node:util';
import { type Request, Router } from 'express';
import { HttpError } from '../http-error.js';
import { DEMO_ACCOUNTS, findAccount } from '../visitor/accounts.js';

/** A new session id and CSRF token, so that nobody who knew the old ones can act as the new visitor. */
async function becomeVisitor(req: Request, userId: string | undefined): Promise<void> {
  const { language } = req.session;
  await promisify(req.session.regenerate).call(req.session);
  Object.assign(req.session, { userId, language });
  // Before the redirect, which a browser follows at once.
  await promisify(req.session.save).call(req.session);
}

export function accountRoutes(): Router {
  const router = Router();

  router.get('/login', (req, res) => res.render('login', { accounts: DEMO_ACCOUNTS }));

  router.post('/login', async (req, res) => {
    const account = findAccount(req.body.account);
    if (!account) throw new HttpError(400);
    await becomeVisitor(req, account.id);
    res.redirect(303, '/');
  });

  router.post('/logout', async (req, res) => {
    await becomeVisitor(req, undefined);
    res.redirect(303, '/');
  });

  return router;
}
