// An input is named by its path from one of four roots: `req.shop.code`, `locals.user`, `header.accept` or
// `response.x-variant`. Paths are stored in the index of an entry's variants, so their spelling is a format.

/** As a last step: all of the object, not only its presence. */
export const WHOLE = '*';
/** As a step: the result of calling the function. Only `req.auth` is ever called. */
export const CALL = '()';
/** Between two paths: whether they lead to the same object. */
export const SAME = '=';

export const AUTH_RESULT = `req.auth.${CALL}`;
export const COOKIE_HEADER = 'header.cookie';
/** All the credential headers. */
export const CREDENTIALS = 'credentials';
/** The names of the request's headers. */
export const HEADER_NAMES = 'header-names';
/** The session's id, if the visitor sent it. */
export const SESSION_ID = 'session-id';

/** Objects that only hold the visitor's data: that they are there says nothing. */
export const CONTAINERS: ReadonlySet<string> = new Set([
  'req.session',
  'req.cookies',
  'req.signedCookies',
  AUTH_RESULT,
]);

const RESERVED = /[%.*(=]/g;
const OF_THE_VISITOR =
  /^(?:req\.(?:user|auth|session|sessionID|cookies|signedCookies)(?:\.|$)|header\.cookie$|session-id$)/;

export function pathTo(parent: string, key: string): string {
  if (key.search(RESERVED) < 0) return `${parent}.${key}`;
  return `${parent}.${key.replace(RESERVED, (char) => `%${char.charCodeAt(0).toString(16)}`)}`;
}

export const keyOfStep = (step: string): string =>
  step.replace(/%([\da-f]{2})/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));

/** Whether the path leads into the user, the session or the cookies. */
export const isOfVisitor = (path: string): boolean => OF_THE_VISITOR.test(path);

/** A path as the app would write it in `ignoreInputs`. A model's private fields, such as `_doc`, are left out. */
export const nameOfInput = (path: string): string =>
  path.replace(/(?:\.(?:_doc|dataValues))?\.\*$/, '').replace(`.${CALL}`, CALL);
