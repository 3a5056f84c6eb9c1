import { Router } from 'express';
import type { Services } from '../services.js';
import { requireUser } from '../visitor/accounts.js';
import { countField, textField } from './form.js';

export function settingsRoutes({ settings }: Services): Router {
  const router = Router();

  router.get('/settings', requireUser, async (req, res) => {
    res.render('settings', { postsPerPage: await settings.get('postsPerPage') });
  });

  router.post('/settings', requireUser, async (req, res) => {
    await settings.import({
      siteTitle: textField(req, 'siteTitle', 60),
      postsPerPage: countField(req, 'postsPerPage', 50),
    });
    res.redirect(303, '/');
  });

  return router;
}
