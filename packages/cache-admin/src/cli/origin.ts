import { once } from 'node:events';
import http, { type IncomingMessage, validateHeaderName, validateHeaderValue } from 'node:http';
import https from 'node:https';
import { isIP } from 'node:net';
import { UsageError } from './outcome.js';

export interface OriginOptions {
  readonly origin: string;
  readonly host?: string;
  readonly header?: readonly string[];
  /** For one response, in milliseconds. */
  readonly timeout?: number;
}

const DEFAULT_TIMEOUT = 30_000;
const HAS_SCHEME = /^https?:\/\//i;

function siteIn(option: string, text: string, example: string): URL {
  const url = HAS_SCHEME.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (url && url.href === `${url.origin}/`) return url;
  throw new UsageError(`${option} takes ${example}, with no path, but got ${JSON.stringify(text)}`);
}

function headerIn(text: string): [name: string, value: string] {
  const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(text) ?? [];
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch {
    throw new UsageError(`--header takes "Name: value", but got ${JSON.stringify(text)}`);
  }
  return [name.toLowerCase(), value.trim()];
}

/** The app's own server. A URL's host and scheme only go into headers, so nothing else is ever connected to. */
export class Origin {
  private readonly address: URL;
  /** What a path is relative to. */
  private readonly site: URL;
  private readonly headers: Record<string, string>;

  constructor(private readonly options: OriginOptions) {
    const { origin, host, header = [] } = options;
    this.address = siteIn('--origin', origin, 'a URL such as http://127.0.0.1:3000');
    this.site =
      host === undefined
        ? this.address
        : siteIn(
            '--host',
            HAS_SCHEME.test(host) ? host : `${this.address.protocol}//${host}`,
            'a name such as example.com',
          );
    this.headers = Object.fromEntries(header.map(headerIn));
  }

  /** The URL that a visitor would ask for, or `undefined` if it is on another host than `--host`. */
  resolve(address: string): URL | undefined {
    const { site, options } = this;
    const given = new URL(address, site);
    const isOurs = given.host === site.host || given.origin === this.address.origin;
    if (!isOurs && options.host !== undefined) return undefined;
    const keepsOrigin = !isOurs || (given.host === site.host && !HAS_SCHEME.test(options.host ?? ''));
    return new URL((keepsOrigin ? given : site).origin + given.pathname + given.search);
  }

  /** Requests a URL as a guest, and reads the response with `read`. Redirects are not followed. */
  async get<T>(url: URL, read: (response: IncomingMessage) => Promise<T>): Promise<T> {
    const { address } = this;
    const { timeout = DEFAULT_TIMEOUT } = this.options;
    const request = (address.protocol === 'https:' ? https : http).get(address, {
      path: url.pathname + url.search,
      servername: isIP(url.hostname.replace(/^\[|\]$/g, '')) ? '' : url.hostname,
      headers: {
        host: url.host,
        accept: 'text/html,*/*;q=0.8',
        'user-agent': 'x-cache-warm',
        // As the proxy in front of the app would say. The scheme is part of a page's key.
        ...(url.protocol !== address.protocol && { 'x-forwarded-proto': url.protocol.slice(0, -1) }),
        ...this.headers,
      },
    });
    let late: Error | undefined;
    const giveUp = (): unknown =>
      request.destroy((late = new Error(`no complete answer within ${timeout} ms`)));
    const timer = setTimeout(giveUp, timeout);
    try {
      // An error after the headers also fails the read.
      const [response] = (await once(
        request.on('error', () => undefined),
        'response',
      )) as [IncomingMessage];
      return await read(response);
    } catch (error) {
      request.destroy();
      throw late ?? error;
    } finally {
      clearTimeout(timer);
    }
  }
}
