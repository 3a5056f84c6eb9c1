import type { RequestWatch } from '../../engine/engine.js';
import { unwatched } from '../../scope/request.js';
import type { Scope } from '../../scope/scope.js';
import { InputReader } from './reader.js';
import { Recorder } from './recorder.js';
import { inputRules } from './rules.js';

const RULES = inputRules({ level: 'fragment', visitor: 'keyed' });

/**
 * Watches whether the code in `scope` reads anything that would be an input of a fragment. A fragment has its
 * recorder already, and a loader is given one.
 */
export function watchRequest(scope: Scope): RequestWatch {
  const { request, dependencies } = scope;
  if (!request) return { stop: () => false };
  // A stand-in for a request, such as a mock, can't be watched.
  if (!request.req.headers || !request.res.getHeaders) return { stop: () => true };
  const declared = dependencies.factors.size;
  const own = scope.listener
    ? undefined
    : unwatched(() => new Recorder(new InputReader(request, RULES), false));
  const recorder = (scope.listener ??= own) as Recorder;
  return {
    stop() {
      unwatched(() => recorder.settle());
      own?.stop();
      const { reader, inputs, excess, late } = recorder;
      const isBlind = reader.rules.visitor === 'ignored' || excess !== undefined;
      const hasRead = late.reads.length > 0 || [...inputs.values()].some(({ isRead }) => isRead);
      return isBlind || hasRead || dependencies.factors.size > declared;
    },
  };
}
