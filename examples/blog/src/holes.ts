import { raw } from '@x/fragment';
import type { Request, Response } from 'express';
import { Posts } from './data/posts.js';
import type { Services } from './services.js';
import { csrfToken } from './visitor/csrf.js';

type Html = ReturnType<typeof raw>;

const DAY = 86_400_000;

function render(res: Response, view: string, locals: object): Promise<Html> {
  return new Promise((resolve, reject) => {
    res.render(`holes/${view}`, locals, (error, html) => (error ? reject(error) : resolve(raw(html))));
  });
}

/** What differs between visitors. These run on every request, even when the page around them is a hit. */
export const holesFor = ({ db }: Services) => ({
  csrfToken,

  account: (req: Request, res: Response) =>
    render(res, 'account', { user: req.user, token: req.user && csrfToken(req) }),

  editLink: (req: Request, res: Response, postId: number) =>
    req.user ? render(res, 'edit-link', { postId }) : '',

  cacheBadge(req: Request, res: Response) {
    const isHit = String(res.getHeader('Cache-Status')).includes('; hit');
    return render(res, 'cache-badge', { outcome: isHit ? 'hit' : 'miss' });
  },

  // It changes with the clock and is counted anew each time, so the page doesn't wait for it.
  activity: {
    async fill(_req: Request, res: Response) {
      return render(res, 'activity', { count: await new Posts(db).commentsSince(Date.now() - DAY) });
    },
    defer: true,
    timeout: '5s',
    fallback: '…',
  },
});
