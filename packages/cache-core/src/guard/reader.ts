/** Who is reading a watched property, as far as the call stack tells. */
export type Reader =
  /** Session or cookie middleware at its own work, which puts nothing into the body. */
  | { readonly kind: 'middleware' }
  /** express-session, saving because the handler has ended the response. */
  | { readonly kind: 'session-end' }
  | { readonly kind: 'app'; readonly place: string | undefined; readonly viaCookieSession: boolean };

const FRAMES = 20;
const inPackage = (pattern: string): RegExp =>
  new RegExp(`/node_modules/(${pattern})`.replaceAll('/', String.raw`[\\/]`));

const MIDDLEWARE = inPackage('express-session/|cookie-parser/|passport/lib/strategies/session');
const EXPRESS_SESSION = inPackage('express-session/index');
const COOKIE_SESSION = inPackage('cookie-session/');
const ANY_PACKAGE = inPackage('');

const fileOf = (frame: NodeJS.CallSite): string => frame.getFileName() ?? '';

function callSites(): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  // Through Reflect, since a hardened process freezes `Error`. Every read is then the app's.
  Reflect.set(Error, 'stackTraceLimit', FRAMES);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: NodeJS.CallSite[]) => frames);
  Error.captureStackTrace(holder);
  const { stack } = holder;
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return Array.isArray(stack) ? stack : [];
}

/**
 * Middleware that is mounted after a page cache runs in the page's scope, and only the stack tells its
 * reads from the handler's. Where it can't, as in a bundle, a read is the app's: the safe side.
 */
export function currentReader(): Reader {
  const frames = callSites().filter((frame) => !fileOf(frame).startsWith(__dirname));
  if (frames.some((frame) => EXPRESS_SESSION.test(fileOf(frame)) && frame.getFunctionName() === 'end'))
    return { kind: 'session-end' };
  // Built-ins such as JSON.stringify have no file. Neither has a compiled template, but that is eval.
  const [nearest, ...outer] = frames.filter((frame) => fileOf(frame) !== '' || frame.isEval());
  if (!nearest) return { kind: 'app', place: undefined, viaCookieSession: false };
  if (MIDDLEWARE.test(fileOf(nearest))) return { kind: 'middleware' };
  const own = [nearest, ...outer].find((frame) => !ANY_PACKAGE.test(fileOf(frame)));
  return {
    kind: 'app',
    place: own && isAppFile(fileOf(own)) ? `${fileOf(own)}:${own.getLineNumber()}` : undefined,
    viaCookieSession: outer.slice(0, 3).some((frame) => COOKIE_SESSION.test(fileOf(frame))),
  };
}

function isAppFile(file: string): boolean {
  return file !== '' && !file.startsWith('node:');
}
