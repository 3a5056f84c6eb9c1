import { createHash } from 'node:crypto';
import { pageCache } from '@x/page-cache';
import { type Request, type Response, Router } from 'express';
import { Posts } from '../data/posts.js';
import { readSettings } from '../data/settings.js';
import { HttpError } from '../http-error.js';
import type { Services } from '../services.js';
import { type Form, handleForm, hidden, text } from './form.js';

export function readingRoutes({ cache, db, settings }: Services): Router {
  const router = Router();
  const posts = new Posts(db);

  // A page is keyed by what it reads of the request, such as the language and the notice, and is
  // invalidated by writes to the rows that it reads. Neither has to be declared.
  const cached = pageCache({ cache, shared: 'auto', duration: '1 hour', varyByParam: ['page'] });

  router.get('/', cached, async (req, res) => {
    const { postsPerPage } = await readSettings(settings);
    const pages = Math.max(1, Math.ceil((await posts.count()) / postsPerPage));
    const page = Number(req.query.page ?? 1);
    if (!Number.isInteger(page) || page < 1 || page > pages) throw new HttpError(404);
    res.render('list', { posts: await posts.newest(postsPerPage, (page - 1) * postsPerPage), page, pages });
  });

  const showPost = async (req: Request, res: Response, form: Form): Promise<void> => {
    const post = await posts.get(req.params.id);
    res.render('post', { post, comments: await posts.commentsOn(post.id), form });
  };

  router.get('/posts/:id', cached, (req, res) => showPost(req, res, { values: {} }));

  const commentsUrl = (req: Request): string => `/posts/${Number(req.params.id)}#comments`;

  // A rejected comment is shown at this URL, so links such as the language's lead here.
  router.get('/posts/:id/comments', (req, res) => res.redirect(303, commentsUrl(req)));

  router.post(
    '/posts/:id/comments',
    handleForm({
      fields: { body: text(1000), commentsSeen: hidden },
      show: showPost,
      async save(req, { body, commentsSeen }) {
        const { id: postId } = await posts.get(req.params.id);
        // A double click sends all of this twice. The same words from a later page are a new comment.
        const sent = JSON.stringify([req.sessionID, postId, commentsSeen, body]);
        const submission = createHash('sha256').update(sent).digest('base64url');
        await posts.addComment({ postId, author: req.user?.name ?? null, body, submission });
      },
      next: commentsUrl,
      notice: 'commented',
    }),
  );

  return router;
}
