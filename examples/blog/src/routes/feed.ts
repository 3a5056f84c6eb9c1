import { httpCache } from '@x/http-cache';
import { Router } from 'express';
import { Posts } from '../data/posts.js';
import type { Services } from '../services.js';

const FEED_LENGTH = 20;

export function feedRoutes({ db, settings }: Services): Router {
  const posts = new Posts(db);

  // Both callbacks are served from the cache, so a 304 costs no query and no rendering.
  const unlessUnchanged = httpCache({
    lastModified: () => posts.lastChange(),
    etagSeed: () => Promise.all([posts.lastChange(), settings.get('siteTitle')]),
    cacheControlHeader: 'no-cache',
  });

  return Router().get('/feed.xml', unlessUnchanged, async (req, res) => {
    res.type('application/atom+xml').render('feed', {
      origin: `${req.protocol}://${req.host}`,
      siteTitle: await settings.get('siteTitle'),
      updatedAt: await posts.lastChange(),
      posts: await posts.newest(FEED_LENGTH),
    });
  });
}
