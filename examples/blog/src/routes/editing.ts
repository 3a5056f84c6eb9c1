import { type Request, type Response, Router } from 'express';
import { type Post, Posts } from '../data/posts.js';
import type { Services } from '../services.js';
import { requireUser } from '../visitor/accounts.js';
import { type Form, handleForm, hidden, openForm, text, type Values } from './form.js';

const valuesOf = ({ title, body, updatedAt }: Post): Values<'title' | 'body' | 'version'> => ({
  title,
  body,
  version: updatedAt,
});

export function editingRoutes({ db }: Services): Router {
  const router = Router();
  const posts = new Posts(db);

  const show = async (req: Request, res: Response, form?: Form): Promise<void> => {
    const post = await posts.get(req.params.id);
    res.render('edit', { post, form: form ?? openForm(req, valuesOf(post)) });
  };

  router.get('/posts/:id/edit', requireUser, (req, res) => show(req, res));

  router.post(
    '/posts/:id/edit',
    handleForm({
      fields: { title: text(120), body: text(10_000), version: hidden },
      needsUser: true,
      show,
      async save(req, { version, ...changes }) {
        const post = await posts.get(req.params.id);
        const isSaved = (!version || version === post.updatedAt) && (await posts.update(post, changes));
        return isSaved ? undefined : valuesOf(await posts.get(post.id));
      },
      next: (req) => `/posts/${Number(req.params.id)}`,
      notice: 'saved',
    }),
  );

  return router;
}
