import { setTimeout as sleep } from 'node:timers/promises';
import { httpCache } from '@x/http-cache';
import { Router } from 'express';
import { Posts } from '../data/posts.js';
import { readSettings } from '../data/settings.js';
import type { Services } from '../services.js';

const FEED_LENGTH = 20;

export function feedRoutes({ cache, db, settings }: Services): Router {
  const posts = new Posts(db);

  // Settings have no date, so the feed's is the time at which this value was last computed. It depends on
  // what its loader reads, so a new title renews it just as an edit does. A 304 costs no query and no rendering.
  const lastModified = (): Promise<Date> =>
    cache.getOrSet('feed-date', async () => {
      // HTTP dates count whole seconds, and two versions of the feed must not share one.
      await sleep(1000);
      await Promise.all([posts.lastChange(), readSettings(settings)]);
      return new Date();
    });
  const unlessUnchanged = httpCache({ lastModified, cacheControlHeader: 'no-cache' });

  return Router().get('/feed.xml', unlessUnchanged, async (req, res) => {
    res.type('application/atom+xml').render('feed', {
      origin: `${req.protocol}://${req.host}`,
      siteTitle: (await readSettings(settings)).siteTitle,
      updatedAt: await posts.lastChange(),
      posts: await posts.newest(FEED_LENGTH),
    });
  });
}
