import { createReadStream, statSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream/promises';
import { asError, explain, type Reason, REASONS } from '@x/cache-core/internal';
import { Origin, type OriginOptions } from './origin.js';
import { type Outcome, UsageError } from './outcome.js';
import { bytesOf, isAddress, readList, readSitemap, textOf, type UrlList } from './url-lists.js';

export interface WarmOptions extends OriginOptions {
  readonly concurrency: number;
}

/** What became of one URL. */
type Result =
  { readonly kind: 'stored' | 'cached' } | { readonly kind: 'refused' | 'failed'; readonly reason: string };

const MOST_PAGES = 500_000;
const MOST_SITEMAPS = 1000;
const MOST_LISTED_FAILURES = 20;
const PROGRESS_EVERY = 1000;
const SITEMAP_NAME = /\.xml$|\.gz$|sitemap[^/]*$/i;
const NO_PAGE_CACHE = 'no-page-cache';

/** By our member of `Cache-Status`, which is the last one with our name (RFC 9211). */
function resultOf({ statusCode = 0, headers }: IncomingMessage): Result {
  const members = String(headers['cache-status']).split(',');
  const own = members.findLast((member) => member.trim().startsWith('x-cache;')) ?? '';
  if (own.includes('; hit')) return { kind: 'cached' };
  if (own.includes('; stored')) return { kind: 'stored' };
  const status = /; fwd-status=(\d+)/.exec(own)?.[1] ?? statusCode;
  const reason = /; detail=([\w-]+)/.exec(own)?.[1] ?? NO_PAGE_CACHE;
  if (Number(status) >= 400) return { kind: 'failed', reason: `the app answered ${status}` };
  return reason === 'stale-if-error'
    ? { kind: 'failed', reason: 'the app did not answer' }
    : { kind: 'refused', reason };
}

/** Connecting to a name with several addresses fails with an error that has only a code. */
const failure = (error: unknown): Result => ({
  kind: 'failed',
  reason: asError(error).message || String((error as { code?: string }).code),
});

function isFile(source: string): boolean {
  try {
    return source === '-' || !statSync(source).isDirectory();
  } catch {
    return false;
  }
}

/** One run of the command: first every source is turned into URLs, then those are requested. */
class Warming {
  /** By URL. A page that is still to be requested has no result. */
  private readonly pages = new Map<string, Result | undefined>();
  /** By URL: whether it must be a sitemap, as one in an index must. */
  private readonly sitemaps = new Map<string, boolean>();
  private readonly otherHosts = new Set<string>();

  constructor(private readonly origin: Origin) {}

  async addSource(source: string): Promise<void> {
    if (!isFile(source)) {
      if (!isAddress(source))
        throw new UsageError(`${source} is not a file, a path such as /about, or a URL`);
      const url = this.resolve(source);
      if (url && SITEMAP_NAME.test(url.pathname)) this.sitemaps.set(url.href, false);
      else this.add({ isIndex: false, addresses: [source] });
      return;
    }
    try {
      this.add(readList(textOf(await bytesOf(source === '-' ? process.stdin : createReadStream(source)))));
    } catch (error) {
      throw new UsageError(`${source}: ${asError(error).message}`, { cause: error });
    }
  }

  /** The loop also reaches the sitemaps that an index adds meanwhile. */
  async fetchSitemaps(): Promise<void> {
    for (const [href, isRequired] of this.sitemaps) {
      const read = async (response: IncomingMessage): Promise<void> => {
        const bytes = await bytesOf(response);
        if (response.statusCode !== 200) throw new Error(`the app answered ${response.statusCode}`);
        const isList = isRequired || String(response.headers['content-type']).startsWith('text/plain');
        const list = (isList ? readList : readSitemap)(textOf(bytes));
        // A feed, say, whose name made it look like a sitemap.
        if (list) this.add(list);
        else this.pages.set(href, resultOf(response));
      };
      await this.origin.get(new URL(href), read).catch((error: unknown) => {
        if (error instanceof UsageError) throw error;
        this.pages.set(href, failure(error));
      });
    }
  }

  async requestPages(concurrency: number): Promise<void> {
    const hrefs = [...this.pages].flatMap(([href, result]) => (result ? [] : href));
    const queue = hrefs.values();
    let done = 0;
    const report = (): unknown => process.stderr.write(`Requested ${done} of ${hrefs.length} pages\n`);
    // To its end, since a page whose client has left is not stored.
    const read = (response: IncomingMessage): Promise<Result> =>
      finished(response.resume()).then(() => resultOf(response));
    const work = async (): Promise<void> => {
      for (const href of queue) {
        this.pages.set(href, await this.origin.get(new URL(href), read).catch(failure));
        done++;
      }
    };
    const timer = setInterval(report, PROGRESS_EVERY);
    await Promise.all(Array.from({ length: concurrency }, work));
    clearInterval(timer);
    report();
  }

  outcome(): Outcome {
    const counts = { stored: 0, cached: 0, refused: 0, failed: 0 };
    const reasons = new Map<string, { count: number; example: string }>();
    const failures: { url: string; error: string }[] = [];
    for (const [url, result] of this.pages as Map<string, Result>) {
      counts[result.kind]++;
      if (result.kind === 'failed') failures.push({ url, error: result.reason });
      if (result.kind !== 'refused') continue;
      const { count = 0, example = url } = reasons.get(result.reason) ?? {};
      reasons.set(result.reason, { count: count + 1, example });
    }
    const [skipped, [other]] = [this.otherHosts.size, this.otherHosts];
    const warning = other && `Skipped ${skipped} on other hosts than --host, such as ${other}`;
    if (this.pages.size === 0)
      throw new UsageError(`There is no page to request${warning ? `. ${warning}` : ''}`);
    const problems = failures.slice(0, MOST_LISTED_FAILURES).map(({ url, error }) => `${url}: ${error}`);
    if (failures.length > problems.length)
      problems.push(`and ${failures.length - problems.length} more failed`);
    return {
      data: { ...counts, skipped, reasons: Object.fromEntries(reasons), failures },
      lines: [
        ...Array.from(
          reasons,
          ([reason, { count, example }]) => `${reason} (${count}, such as ${example}): ${inWords(reason)}`,
        ),
        `${counts.stored} stored, ${counts.cached} already cached, ${counts.refused} refused, ${counts.failed} failed`,
      ],
      problems,
      warnings: warning ? [warning] : [],
    };
  }

  private resolve(address: string): URL | undefined {
    const url = this.origin.resolve(address);
    if (!url) this.otherHosts.add(new URL(address, 'http://host').href);
    return url;
  }

  private add({ isIndex, addresses }: UrlList): void {
    for (const address of addresses) {
      const href = this.resolve(address)?.href;
      if (href && isIndex) this.sitemaps.set(href, true);
      else if (href && !this.pages.has(href)) this.pages.set(href, undefined);
      if (this.pages.size > MOST_PAGES || this.sitemaps.size > MOST_SITEMAPS)
        throw new UsageError(`One run takes at most ${MOST_PAGES} pages and ${MOST_SITEMAPS} sitemaps`);
    }
  }
}

function inWords(reason: string): string {
  return Object.hasOwn(REASONS, reason)
    ? explain(reason as Reason)
    : 'The response did not pass pageCache().';
}

/** Requests pages as a guest, so that the app's page cache stores them. */
export async function warm(sources: readonly string[], options: WarmOptions): Promise<Outcome> {
  const warming = new Warming(new Origin(options));
  for (const source of sources) await warming.addSource(source);
  await warming.fetchSitemaps();
  await warming.requestPages(options.concurrency);
  return warming.outcome();
}
