import type { IncomingMessage } from 'node:http';
import { isUnwatched, unwatched } from '../../scope/request.js';
import { TARGET } from '../../values/graph.js';
import { isProbe, type Observer, type Read } from './property-watcher.js';

type Headers = Record<string, unknown>;

/**
 * Puts a proxy in the place of `req.headers`, and returns how to undo that. Headers are the one thing that is
 * watched by a proxy. Their names can't be an input, as they differ from client to client, and accessors would
 * miss `'x-debug' in req.headers`, and take a logger's copy for a read of every header.
 */
export function proxyHeaders(req: IncomingMessage, observer: Observer): () => void {
  const headers = req.headers as Headers;
  const report = (key: string | symbol, from: Read['from'], site: Read['site']): void => {
    if (typeof key !== 'string' || isUnwatched() || isProbe(key, headers)) return;
    unwatched(() => observer.read({ key, value: headers[key], from, site }));
  };
  const write = (key: string | symbol, value: unknown): void => {
    if (typeof key === 'string' && !isUnwatched())
      unwatched(() => observer.written(key, headers[key], value));
  };
  const traps: Required<
    Pick<
      ProxyHandler<Headers>,
      'get' | 'has' | 'getOwnPropertyDescriptor' | 'ownKeys' | 'set' | 'deleteProperty'
    >
  > = {
    get: (target, key) => (report(key, 'field', traps.get), key === TARGET ? target : target[key as string]),
    has: (target, key) => (report(key, 'presence', traps.has), key in target),
    getOwnPropertyDescriptor: (target, key) => (
      report(key, 'presence', traps.getOwnPropertyDescriptor),
      Reflect.getOwnPropertyDescriptor(target, key)
    ),
    ownKeys: (target) => (report('', 'names', traps.ownKeys), Reflect.ownKeys(target)),
    set: (target, key, value) => (write(key, value), Reflect.set(target, key, value)),
    deleteProperty: (target, key) => (write(key, undefined), Reflect.deleteProperty(target, key)),
  };
  const proxy = new Proxy(headers, traps);

  // Over HTTP/2 there is no setter.
  const hasSetter = Reflect.set(req, 'headers', proxy);
  if (!hasSetter) Object.defineProperty(req, 'headers', { value: proxy, configurable: true });
  return () => {
    if (req.headers !== proxy) return;
    if (hasSetter) Reflect.set(req, 'headers', headers);
    else Reflect.deleteProperty(req, 'headers');
  };
}

/** What the reads of the headers amount to. */
export interface HeaderUses {
  byName(read: Read): void;
  /** They were listed, and only some were picked. */
  names(): void;
  copy(): void;
}

/** Tells reads by name from a copy of all the headers: a listing, and then a read of each, in order. */
export class HeaderReads {
  /** Since a listing: the names that it gave, and the reads that have followed it so far. */
  private listing: { readonly names: readonly string[]; readonly reads: Read[] } | undefined;

  constructor(
    private readonly headers: object,
    private readonly uses: HeaderUses,
  ) {}

  add(read: Read): void {
    if (read.from === 'names') {
      // A listing that nothing has followed yet is often a first look by the code that then copies.
      if (this.listing?.reads.length) this.flush();
      this.listing = { names: Object.keys(this.headers), reads: [] };
      return;
    }
    if (!this.listing) return this.uses.byName(read);
    const { names, reads } = this.listing;
    if (read.from === 'presence' ? names.includes(read.key) : read.key === reads.at(-1)?.key) return;
    if (read.key !== names[reads.length]) {
      this.flush();
      return this.uses.byName(read);
    }
    if (reads.push(read) < names.length) return;
    this.listing = undefined;
    this.uses.copy();
  }

  /** Counts an unfinished copy as what it was: a use of the names, and reads by name. */
  flush(): void {
    const { listing, uses } = this;
    if (!listing) return;
    this.listing = undefined;
    uses.names();
    for (const read of listing.reads) uses.byName(read);
  }
}
