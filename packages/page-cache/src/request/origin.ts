import type { IncomingMessage } from 'node:http';

/** Whom a request is for. */
export interface Origin {
  readonly protocol: string;
  readonly host: string;
  /** What proxies said, where it isn't known whether the app believes them. */
  readonly forwarded: string;
  readonly forwardedHost?: string | undefined;
}

interface FromExpress {
  readonly protocol?: string;
  readonly app?: { get?(setting: string): unknown };
}

// Not `for`, which differs from visitor to visitor.
const FORWARDED_TARGET = /(?:host|proto)=[^;,]*/gi;

const firstOf = (list: string | string[]): string => (String(list).split(',', 1)[0] as string).trim();

export function originOf(req: IncomingMessage & FromExpress): Origin {
  const { host = '', forwarded, 'x-forwarded-host': hosts, 'x-forwarded-proto': protocols } = req.headers;
  const protocol = (req.socket as { encrypted?: boolean }).encrypted ? 'https' : 'http';
  if (!hosts && !protocols && !forwarded) return { protocol, host, forwarded: '' };

  // Express 4 has no getter for the host with its port, so this asks what its getters ask.
  const trusts = req.app?.get?.('trust proxy fn');
  if (typeof trusts === 'function') {
    const believed = hosts && trusts(req.socket.remoteAddress, 0) ? firstOf(hosts) : host;
    return { protocol: req.protocol ?? protocol, host: believed, forwarded: '' };
  }
  const said = [hosts, protocols, forwarded?.match(FORWARDED_TARGET)];
  const forwardedHost = hosts ? firstOf(hosts) : /host="?([^;,"]*)/i.exec(forwarded ?? '')?.[1];
  return { protocol, host, forwarded: JSON.stringify(said), forwardedHost };
}
