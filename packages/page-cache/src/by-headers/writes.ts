import { interceptHere, type Output, pathIn, targetOf } from '@x/cache-core/internal';
import { declareLength } from '../miss/capture.js';
import { purgeUrl } from '../purge.js';
import { originOf } from '../request/origin.js';
import { isUnsafe, namedOnOrigin, tookEffect } from '../rfc/invalidation-targets.js';
import { HeldOutput } from '../stale/held-output.js';
import type { Visit } from '../visit.js';

/** It never rejects: the write has happened, and a purge that failed is applied when the store is back. */
function purgeTargets({ settings: { core }, req, res }: Visit): Promise<unknown> {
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

/** Holds a response back until other processes can see the purge, or its client could get an old page from one. */
function purging(visit: Visit, below: Output): Output {
  const { res, settings } = visit;
  let way: Output | undefined;
  const judge = (): Output => {
    const purged = tookEffect(res.statusCode) ? purgeTargets(visit) : undefined;
    if (!purged || settings.core.reach !== 'shared') return below;
    const held = new HeldOutput(res, below);
    settings.core.inBackground(purged.then(() => held.release()));
    return held;
  };
  // Node sends a head only with the first bytes, so it needn't be held, and `headersSent` stays true to life.
  const afterHead = (): Output => {
    if (!way && !res.headersSent) res.writeHead(res.statusCode);
    return (way ??= judge());
  };
  return {
    head() {
      way ??= judge();
      below.head();
    },
    flush: () => afterHead().flush(),
    write: (chunk, done) => afterHead().write(chunk, done),
    end(chunk, done) {
      if (!way) declareLength(res, chunk?.length ?? 0);
      afterHead().end(chunk, done);
    },
  };
}

/** Ends the pages that a request with an unsafe method has changed, if it succeeds (RFC 9111, 4.4). */
export function watchWrite(visit: Visit): void {
  const { req, res, settings } = visit;
  const method = req.method ?? '';
  if (isUnsafe(method) && !settings.methods.has(method)) interceptHere(res, (below) => purging(visit, below));
}
