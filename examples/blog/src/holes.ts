import { type FragmentCacheOptions, renderView } from '@x/fragment';
import type { Request, Response } from 'express';
import { Posts } from './data/posts.js';
import type { Services } from './services.js';
import { loginUrl, urlOf } from './visitor/urls.js';

const DAY = 86_400_000;

/**
 * These run on every request, even when the page around them is a hit. A page could show the user itself, and
 * would then be stored once for each user. With holes, all users share one copy.
 */
export const holesFor = ({ db }: Services): FragmentCacheOptions<Request, Response>['dynamic'] => ({
  account: (req: Request) => renderView('holes/account', { user: req.user, loginUrl: loginUrl(req) }),

  editLink: (req: Request, res: Response, postId: number) =>
    req.user ? renderView('holes/edit-link', { postId }) : '',

  // These repeat the whole query, most of which is not in a page's key.
  loginUrl,
  languageUrl: (req: Request, res: Response, language: string) => urlOf(req, language),

  cacheBadge(req: Request, res: Response) {
    const isHit = String(res.getHeader('Cache-Status')).includes('; hit');
    return renderView('holes/cache-badge', { outcome: isHit ? 'hit' : 'miss' });
  },

  // It changes with the clock and is counted anew each time, so the page doesn't wait for it.
  activity: {
    async fill() {
      return renderView('holes/activity', { count: await new Posts(db).commentsSince(Date.now() - DAY) });
    },
    defer: true,
    timeout: '5s',
    fallback: '…',
  },
});
