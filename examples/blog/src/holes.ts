import { raw } from '@x/fragment';
import type { Request, Response } from 'express';
import { csrfToken } from './visitor/csrf.js';

type Html = ReturnType<typeof raw>;

function render(res: Response, view: string, locals: object): Promise<Html> {
  return new Promise((resolve, reject) => {
    res.render(`holes/${view}`, locals, (error, html) => (error ? reject(error) : resolve(raw(html))));
  });
}

/** What differs between visitors. These run on every request, even when the page around them is a hit. */
export const holes = {
  csrfToken,

  account: (req: Request, res: Response) =>
    render(res, 'account', { user: req.user, token: req.user && csrfToken(req) }),

  editLink: (req: Request, res: Response, postId: number) =>
    req.user ? render(res, 'edit-link', { postId }) : '',

  cacheBadge(req: Request, res: Response) {
    const isHit = String(res.getHeader('Cache-Status')).includes('; hit');
    return render(res, 'cache-badge', { outcome: isHit ? 'hit' : 'miss' });
  },
};
