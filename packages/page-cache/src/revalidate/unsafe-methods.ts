import { interceptHere, onFinalHeaders, type Output, pathIn, targetOf } from '@x/cache-core/internal/web';
import { purgeUrl } from '../page/url-tags.js';
import { declareLength } from '../record/capture.js';
import { originOf } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { isUnsafe, namedOnOrigin, tookEffect } from '../rfc/invalidation-targets.js';
import { HeldOutput } from './held-output.js';

/** Invalidates the pages that a request with an unsafe method has changed, if it succeeds (RFC 9111 §4.4). */
export function watchWrite(request: PageRequest): void {
  const { req, res, settings } = request;
  const method = req.method ?? '';
  if (!isUnsafe(method) || settings.methods.has(method)) return;
  if (!settings.options.shadow) return interceptHere(res, (below) => purging(request, below));
  // Nobody is served the old page, so the response need not wait.
  onFinalHeaders(res, () => settings.core.inBackground(tookEffect(res.statusCode) && purgeTargets(request)));
}

/**
 * Holds the response until the purge is in the shared store, so that its client can't get the old page from
 * another process.
 */
function purging(request: PageRequest, below: Output): Output {
  const { res, settings } = request;
  let output: Output | undefined;
  const choose = (): Output => {
    const purged = tookEffect(res.statusCode) ? purgeTargets(request) : undefined;
    if (!purged || settings.core.reach !== 'shared') return below;
    const held = new HeldOutput(res, below);
    settings.core.inBackground(purged.then(() => held.release()));
    return held;
  };
  // Node sends the head only with the first bytes, so it needn't be held, and `headersSent` behaves as usual.
  const afterHead = (): Output => {
    if (!output && !res.headersSent) res.writeHead(res.statusCode);
    return (output ??= choose());
  };
  return {
    head() {
      output ??= choose();
      below.head();
    },
    flush: () => afterHead().flush(),
    write: (chunk, done) => afterHead().write(chunk, done),
    end(chunk, done) {
      if (!output) declareLength(res, chunk?.length ?? 0);
      afterHead().end(chunk, done);
    },
  };
}

/** It never rejects: the write has happened, and a purge that failed is applied when the store is back. */
function purgeTargets({ settings: { core }, req, res }: PageRequest): Promise<unknown> {
  const { protocol, host } = originOf(req);
  const [site, target] = [`${protocol}://${host}`, targetOf(req)];
  const isPath = target.startsWith('/');
  const named = namedOnOrigin(isPath ? site + target : target, res.getHeaders());
  const purges = [...new Set([target, ...named])].map((url) => {
    const [, ...query] = url.split('?');
    return purgeUrl(core, host, pathIn(url), query.join('?')).catch((error: unknown) =>
      core.events.error(error),
    );
  });
  return Promise.all(purges);
}
