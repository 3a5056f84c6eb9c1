import type { MaybePromise } from '../../foundation/maybe.js';
import { processWide } from '../../foundation/process-wide.js';

// Functions and objects on a request whose effect is known, so that they needn't count by identity.

const ownHelpers = processWide('own-helpers', () => new WeakSet<object>());

/** Marks a function that the suite puts on `res.locals`. It is no input, and what it reads is seen. */
export function asOwnHelper<Helper extends object>(helper: Helper): Helper {
  ownHelpers.add(helper);
  return helper;
}

export const isOwnHelper = (value: unknown): boolean => ownHelpers.has(value as object);

const PASSPORT = /^req\.(?:log[iI]n|log[oO]ut|isAuthenticated|isUnauthenticated)$/;

/**
 * Whether the function takes all that it knows from the request, where its reads are seen. The source is
 * checked too, since an app's own function of the same name may hold a captured value.
 */
export function readsOnlyTheRequest(path: string, helper: object): boolean {
  if (path === 'req.flash') return /\.session\b/.test(String(helper));
  return PASSPORT.test(path) && /\bthis\b/.test(String(helper));
}

/** What i18next-http-middleware, and i18n, put on `req` and `res.locals`. */
const OF_I18NEXT = /^(?:req|locals)\.(?:t|exists|i18n)$/;
const OF_I18N = /^(?:req|locals)\.(?:__(?:n|l|h|mf)?|(?:get|set|add|remove)Locales?|getCatalog)$/;

interface Translated {
  readonly i18n?: { readonly t?: unknown; readonly language?: unknown };
  readonly locale?: unknown;
  readonly getLocale?: unknown;
}

/** The language that stands for this value, if it is a translator of one of those libraries. */
export function languageOfTranslator(path: string, value: object, req: Translated): string | undefined {
  if (OF_I18N.test(path))
    return typeof req.getLocale === 'function' && typeof req.locale === 'string' ? req.locale : undefined;
  if (!OF_I18NEXT.test(path) || typeof req.i18n?.t !== 'function' || typeof req.i18n.language !== 'string')
    return undefined;
  // `getFixedT` gives a function with a language and a namespace of its own.
  const { lng, lngs, ns, keyPrefix } = value as Record<string, unknown>;
  const isTheirs = typeof value === 'function' || value === req.i18n;
  return isTheirs ? JSON.stringify([req.i18n.language, lng, lngs, ns, keyPrefix]) : undefined;
}

/** Whether a function is named for a secret. It is then taken to have captured one, in every mode. */
export const givesSecret = (path: string): boolean => /csrf|xsrf|nonce/i.test(path);

/** Tells one database connection from another, in every process. It gives `undefined` if it can't. */
type ConnectionIdentity = () => MaybePromise<string | undefined>;

const databases = processWide('tracked-databases', () => new WeakMap<object, ConnectionIdentity>());

/** Lets a tracked database that is found on a request count as an input by its connection. */
export function noteTrackedDatabase(database: object, identity: ConnectionIdentity): void {
  databases.set(database, identity);
}

export const connectionIdentityOf = (value: unknown): ConnectionIdentity | undefined =>
  databases.get(value as object);
