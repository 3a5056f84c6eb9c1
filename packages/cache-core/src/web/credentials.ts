import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { isObject } from '../foundation/check.js';
import { attempt } from '../foundation/maybe.js';
import { unwatched } from '../scope/request.js';

/** How a request says who sent it. */
export type Credential = 'authorization' | 'cookie' | 'user';

export interface CredentialRules {
  /** In lower case. */
  readonly headers: ReadonlySet<string>;
  readonly isHarmlessCookie: (name: string) => boolean;
}

type Identified = IncomingMessage & { user?: unknown; auth?: unknown };

export const words = (text: string): string[] => text.trim().split(/\s+/);

const CREDENTIAL_HEADERS = words(`
  authorization proxy-authorization x-authorization x-forwarded-authorization
  api-key apikey x-api-key x-apikey x-api-token x-auth-token x-access-token x-session-token x-session-id
  private-token x-goog-api-key ocp-apim-subscription-key x-functions-key x-amz-security-token
  remote-user x-remote-user x-user x-user-id x-authenticated-user x-authenticated-userid x-webauth-user
  x-forwarded-user x-forwarded-email x-forwarded-access-token x-forwarded-client-cert x-client-cert
  x-auth-request-user x-auth-request-email x-auth-request-access-token x-consumer-id x-consumer-username
  x-amzn-oidc-identity x-amzn-oidc-data x-amzn-oidc-accesstoken x-ms-client-principal x-ms-client-principal-id
  x-goog-authenticated-user-id x-goog-authenticated-user-email x-goog-iap-jwt-assertion
  cf-access-jwt-assertion cf-access-authenticated-user-email tailscale-user-login
`);

/** Set by analytics scripts, CDNs and load balancers, and of no meaning to an app. */
const HARMLESS_COOKIES = words(`
  _ga _ga_* _gid _gat _gat_* _gac_* _gcl_* __utm* __gads __gpi _dc_gtm_* _fbp _fbc _hj* _clck _clsk
  _uetsid _uetvid _pk_id* _pk_ses* _pk_ref* _ym_* __hstc __hssc __hssrc hubspotutk ajs_anonymous_id _ttp
  __cf_bm __cflb __cfruid __cfduid _cfuvid cf_clearance ak_bmsc bm_sv bm_sz _abck incap_ses_* visid_incap_*
  AWSALB AWSALBCORS AWSALBTG AWSALBTGCORS AWSELB AWSELBCORS GCLB GCILB ARRAffinity ARRAffinitySameSite
  ApplicationGatewayAffinity ApplicationGatewayAffinityCORS BIGipServer* INGRESSCOOKIE heroku-session-affinity
`);

/** Tests a name against a list in which a final `*` stands for any ending. */
export function nameMatcher(patterns: readonly string[]): (name: string) => boolean {
  const exact = new Set(patterns);
  const starts = patterns.filter((each) => each.endsWith('*')).map((each) => each.slice(0, -1));
  return (name) => exact.has(name) || starts.some((start) => name.startsWith(start));
}

/** The built-in lists, with the app's additions. */
export function credentialRules(
  options: { credentialHeaders?: readonly string[]; ignoreCookies?: readonly string[] } = {},
): CredentialRules {
  const headers = (options.credentialHeaders ?? []).map((name) => name.toLowerCase());
  return {
    headers: new Set([...CREDENTIAL_HEADERS, ...headers]),
    isHarmlessCookie: nameMatcher([...HARMLESS_COOKIES, ...(options.ignoreCookies ?? [])]),
  };
}

export const BUILT_IN_CREDENTIALS = credentialRules();

/** The name in a `Cookie` pair or a `Set-Cookie` line. */
export function cookieName(pair: string): string {
  return (pair.split('=', 1)[0] as string).trim();
}

/** The request's cookies that may say who the visitor is, as they were sent. */
export function credentialCookiesOf(req: IncomingMessage, rules = BUILT_IN_CREDENTIALS): string {
  const header = unwatched(() => req.headers.cookie);
  if (header === undefined) return '';
  return header
    .split(';')
    .map((pair) => pair.trim())
    .filter((pair) => pair !== '' && !rules.isHarmlessCookie(cookieName(pair)))
    .join('; ');
}

/** The name of the first of them. */
export function credentialCookie(req: IncomingMessage, rules = BUILT_IN_CREDENTIALS): string | undefined {
  const cookies = credentialCookiesOf(req, rules);
  return cookies === '' ? undefined : cookieName(cookies.split(';', 1)[0] as string);
}

/** The request's credential headers as text, which is empty if it has none. */
export function credentialHeadersOf({ headers }: IncomingMessage, rules = BUILT_IN_CREDENTIALS): string {
  return unwatched(() => {
    let names: string[] | undefined;
    for (const name in headers) if (rules.headers.has(name)) (names ??= []).push(name);
    return names ? JSON.stringify(names.sort().map((name) => [name, headers[name]])) : '';
  });
}

/** The fingerprint of the TLS certificate that the client presented, if it did. */
export function clientCertificateOf({ socket }: IncomingMessage): string | undefined {
  const tls = socket as Partial<TLSSocket> | undefined;
  return tls?.encrypted ? tls.getPeerCertificate?.()?.fingerprint256 : undefined;
}

/** `req.user` or `req.auth`. Clerk gives guests too a function as `req.auth`, whose answer says who is there. */
export function userOf(req: Identified): unknown {
  return unwatched(() => {
    const { user, auth } = req;
    if (user || typeof auth !== 'function') return user || auth || undefined;
    const answer = attempt<unknown>(
      () => auth.call(req),
      () => undefined,
    );
    return isObject(answer) && idOf(answer) !== undefined ? answer : undefined;
  });
}

/** Whether middleware has said who the visitor is. */
export const isIdentified = (req: IncomingMessage): boolean => userOf(req) !== undefined;

/** The same, or else whether the session has a `user`. */
export function isLoggedIn(req: IncomingMessage & { session?: { user?: unknown } | null }): boolean {
  return isIdentified(req) || unwatched(() => Boolean(req.session?.user));
}

export function credentialsOf(req: IncomingMessage, rules = BUILT_IN_CREDENTIALS): Credential | undefined {
  if (credentialHeadersOf(req, rules) !== '') return 'authorization';
  if (clientCertificateOf(req) !== undefined) return 'authorization';
  if (credentialCookiesOf(req, rules) !== '') return 'cookie';
  return isIdentified(req) ? 'user' : undefined;
}

const idOf = (user: Record<string, unknown>): unknown =>
  user.id ?? user._id ?? user.sub ?? user.uid ?? user.userId ?? user.username ?? user.email ?? undefined;

/** What tells the request's user from others: an id if there is one, or else all of `req.user`. */
export function userIdOf(req: IncomingMessage): unknown {
  const user = userOf(req);
  return isObject(user) ? (idOf(user) ?? user) : user;
}

/** The id of the session that the request's cookie names. express-session makes one up for any other request. */
export function existingSessionIdOf(req: IncomingMessage & { sessionID?: unknown }): string | undefined {
  return unwatched(() => {
    const id = req.sessionID;
    return typeof id === 'string' && req.headers.cookie?.includes(encodeURIComponent(id)) ? id : undefined;
  });
}
