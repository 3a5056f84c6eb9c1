import { pageCache } from '@x/page-cache';
import { Router } from 'express';
import { Posts } from '../data/posts.js';
import { HttpError } from '../http-error.js';
import type { Services } from '../services.js';

export function readingRoutes({ cache, db, settings }: Services): Router {
  const router = Router();
  const posts = new Posts(db);

  // One copy for each language serves guests and users alike: all that is personal is in holes.
  const sharedPage = pageCache({
    cache,
    shared: true,
    duration: '1 hour',
    varyBy: ['language'],
    varyByParam: ['page'],
  });

  router.get('/', sharedPage, async (req, res) => {
    const perPage = await settings.get('postsPerPage');
    const pages = Math.max(1, Math.ceil((await posts.count()) / perPage));
    const page = Number(req.query.page ?? 1);
    if (!Number.isInteger(page) || page < 1 || page > pages) throw new HttpError(404);
    res.render('list', { posts: await posts.newest(perPage, (page - 1) * perPage), page, pages });
  });

  router.get('/posts/:id', sharedPage, async (req, res) => {
    const post = await posts.get(req.params.id);
    res.render('post', { post, comments: await posts.commentsOn(post.id) });
  });

  return router;
}
