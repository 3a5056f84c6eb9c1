import { join } from 'node:path';

/** Who is reading a watched property, as far as the call stack tells. */
export type Reader =
  /** Session or cookie middleware at its own work, which puts nothing into the body. */
  | { readonly kind: 'middleware' }
  /** express-session, saving because the handler has ended the response. */
  | { readonly kind: 'session-end' }
  | { readonly kind: 'app'; readonly place?: string | undefined; readonly viaCookieSession?: boolean };

type Frame = NodeJS.CallSite;

const FRAMES = 20;
const fileOf = (frame: Frame): string => frame.getFileName() ?? '';

function inPackage(pattern: string, functionName?: string): (frame: Frame) => boolean {
  const file = new RegExp(`/node_modules/(${pattern})`.replaceAll('/', String.raw`[\\/]`));
  return (frame) => file.test(fileOf(frame)) && (!functionName || frame.getFunctionName() === functionName);
}

const isMiddleware = inPackage('express-session/|cookie-parser/|passport/lib/strategies/session');
const endsSession = inPackage('express-session/index', 'end');
const isCookieSession = inPackage('cookie-session/');
const savesCookieSession = inPackage('cookie-session/', 'setHeaders');
const isCookieLibrary = inPackage('cookies?/');
const isLibrary = inPackage('');

const isOurs = (file: string): boolean =>
  file.startsWith(__dirname) || file === join(__dirname, '../leak-guard.js');

function callSites(): Frame[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: Frame[] } = {};
  // Through Reflect, since a hardened process freezes `Error`. Every read is then the app's.
  Reflect.set(Error, 'stackTraceLimit', FRAMES);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: Frame[]) => frames);
  Error.captureStackTrace(holder);
  const { stack } = holder;
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return Array.isArray(stack) ? stack : [];
}

/** Built-ins such as `JSON.stringify` have no file. Neither has a compiled template, but that is eval. */
function actsForItself(frame: Frame): boolean {
  const file = fileOf(frame);
  return (file !== '' || frame.isEval()) && !isOurs(file) && !isCookieLibrary(frame);
}

function placeOf(frame: Frame | undefined): string | undefined {
  const file = frame ? fileOf(frame) : '';
  return file === '' || file.startsWith('node:') ? undefined : `${file}:${frame?.getLineNumber()}`;
}

/**
 * Session middleware does part of its work in a page's scope, and only the stack tells its reads from
 * the handler's. Where it can't, as in a bundle, a read is the app's: the safe side.
 */
export function currentReader(): Reader {
  const frames = callSites().filter(actsForItself);
  const [nearest] = frames;
  if (!nearest) return { kind: 'app' };
  if (frames.some(endsSession)) return { kind: 'session-end' };
  if (isMiddleware(nearest) || frames.some(savesCookieSession)) return { kind: 'middleware' };
  const place = placeOf(frames.find((frame) => !isLibrary(frame)));
  return { kind: 'app', place, viaCookieSession: isCookieSession(nearest) };
}
