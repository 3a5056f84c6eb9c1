import { type Request, type Response, Router } from 'express';
import { readSettings, type Settings } from '../data/settings.js';
import type { Services } from '../services.js';
import { requireUser } from '../visitor/accounts.js';
import { count, type Form, handleForm, hidden, openForm, text, type Values } from './form.js';

export function settingsRoutes({ settings }: Services): Router {
  const router = Router();

  async function savedValues(): Promise<Values<keyof Settings | 'version'>> {
    const { siteTitle, postsPerPage } = await readSettings(settings);
    const version = encodeURIComponent(JSON.stringify([siteTitle, postsPerPage]));
    return { siteTitle, postsPerPage: String(postsPerPage), version };
  }

  const show = (req: Request, res: Response, form: Form): void => res.render('settings', { form });

  router.get('/settings', requireUser, async (req, res) =>
    show(req, res, openForm(req, await savedValues())),
  );

  router.post(
    '/settings',
    handleForm({
      fields: { siteTitle: text(60), postsPerPage: count(50), version: hidden },
      needsUser: true,
      show,
      async save(req, { siteTitle, postsPerPage, version }) {
        // Unlike a post's, this check is not part of the write, so two saves at one instant can both pass.
        const saved = await savedValues();
        if (version && version !== saved.version) return saved;
        return settings.import({ siteTitle, postsPerPage: Number(postsPerPage) });
      },
      next: () => '/',
      notice: 'saved',
    }),
  );

  return router;
}
