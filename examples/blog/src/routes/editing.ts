import { Router } from 'express';
import { Posts } from '../data/posts.js';
import type { Services } from '../services.js';
import { requireUser } from '../visitor/accounts.js';
import { textField } from './form.js';

export function editingRoutes({ db }: Services): Router {
  const router = Router();
  const posts = new Posts(db);

  router.get('/posts/:id/edit', requireUser, async (req, res) => {
    res.render('edit', { post: await posts.get(req.params.id) });
  });

  router.post('/posts/:id/edit', requireUser, async (req, res) => {
    const { id } = await posts.get(req.params.id);
    await posts.update(id, { title: textField(req, 'title', 120), body: textField(req, 'body', 10_000) });
    res.redirect(303, `/posts/${id}`);
  });

  router.post('/posts/:id/comments', async (req, res) => {
    const { id } = await posts.get(req.params.id);
    await posts.addComment({
      postId: id,
      author: req.user?.name ?? null,
      body: textField(req, 'body', 1000),
    });
    res.redirect(303, `/posts/${id}#comments`);
  });

  return router;
}
