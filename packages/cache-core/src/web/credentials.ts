import type { IncomingMessage } from 'node:http';
import { isObject } from '../foundation/check.js';
import { unwatched } from './guard/property-watcher.js';

/** How a request says who sent it. */
export type Credential = 'authorization' | 'cookie' | 'user';

export interface CredentialRules {
  /** In lower case. */
  readonly headers: ReadonlySet<string>;
  readonly isHarmlessCookie: (name: string) => boolean;
}

type Identified = IncomingMessage & { user?: unknown; auth?: unknown };

const words = (text: string): string[] => text.trim().split(/\s+/);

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

const BUILT_IN = credentialRules();

/** The name in a `Cookie` pair or a `Set-Cookie` line. */
export function cookieName(pair: string): string {
  return (pair.split('=', 1)[0] as string).trim();
}

/** The name of the first cookie that may say who the visitor is. */
export function credentialCookie(req: IncomingMessage, rules = BUILT_IN): string | undefined {
  const pair = unwatched(() => req.headers.cookie)
    ?.split(';')
    .find((each) => each.trim() !== '' && !rules.isHarmlessCookie(cookieName(each)));
  return pair && cookieName(pair);
}

/** Whether middleware has said who the visitor is. */
export function isIdentified(req: Identified): boolean {
  return unwatched(() => Boolean(req.user) || Boolean(req.auth));
}

export function credentialsOf(req: IncomingMessage, rules = BUILT_IN): Credential | undefined {
  for (const name in req.headers) if (rules.headers.has(name)) return 'authorization';
  if (credentialCookie(req, rules) !== undefined) return 'cookie';
  return isIdentified(req) ? 'user' : undefined;
}

/** What tells the request's user from others: an id if there is one, or else all of `req.user`. */
export function userIdOf(req: Identified): unknown {
  const user = req.user || req.auth || undefined;
  if (!isObject(user)) return user;
  const id = user.id ?? user._id ?? user.sub ?? user.uid ?? user.userId ?? user.username ?? user.email;
  return id ?? user;
}
