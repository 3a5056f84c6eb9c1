import { join } from 'node:path';
import { cacheDashboard } from '@x/cache-admin';
import { fragmentCache } from '@x/fragment';
import { ejsEngine } from '@x/fragment/ejs';
import ejs from 'ejs';
import express, { type Express, type Request } from 'express';
import { readSettings } from './data/settings.js';
import { ROOT } from './environment.js';
import { holesFor } from './holes.js';
import { accountRoutes } from './routes/account.js';
import { editingRoutes } from './routes/editing.js';
import { errorPage, notFound } from './routes/errors.js';
import { feedRoutes } from './routes/feed.js';
import { readingRoutes } from './routes/reading.js';
import { settingsRoutes } from './routes/settings.js';
import type { Services } from './services.js';
import { loadUser, requireUser } from './visitor/accounts.js';
import { offerCsrfToken } from './visitor/csrf.js';
import { takeNotice } from './visitor/flash.js';
import { chooseLanguage, VIEW_HELPERS } from './visitor/language.js';
import { sessions } from './visitor/sessions.js';

export function createApp(services: Services): Express {
  const { cache, db, settings } = services;
  const app = express();
  app.disable('x-powered-by');
  app.engine('ejs', ejsEngine(ejs));
  app.set('view engine', 'ejs');
  app.set('views', join(ROOT, 'views'));
  Object.assign(app.locals, VIEW_HELPERS);

  app.use(express.static(join(ROOT, 'public')));
  app.use(feedRoutes(services));

  // Who is asking. A page hit skips all that is mounted after its cache, so this comes first.
  app.use(sessions(db), loadUser, chooseLanguage);

  // The dashboard checks where its forms come from by itself.
  const authorize = (req: Request): boolean => req.user !== undefined;
  app.use('/admin/cache', requireUser, cacheDashboard({ cache, authorize }));

  app.use(takeNotice, offerCsrfToken);
  // Views print the token as usual. It is a hole, so each visitor gets their own in a page that they share.
  app.use(fragmentCache({ cache, dynamic: holesFor(services), dynamicLocals: ['csrfToken'] }));
  app.use(async (req, res, next) => {
    // Pages depend on what their request has read, so a new title invalidates them all.
    res.locals.siteTitle = (await readSettings(settings)).siteTitle;
    next();
  });
  app.use(readingRoutes(services), editingRoutes(services), settingsRoutes(services), accountRoutes());
  app.use(notFound, errorPage);
  return app;
}
