import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';
import { processWide } from '../../foundation/process-wide.js';
import { currentScope } from '../../scope/scope.js';

/** Is told what is read of one request's visitor, as paths such as `req.user.name`. */
export interface Listener {
  note(path: string, value?: unknown): void;
}

/** Where the running code belongs. In a hole, or outside any guarded scope, nobody listens. */
export interface ReadContext {
  readonly req: IncomingMessage | undefined;
  readonly listener?: Listener | undefined;
}

/** Set while a key is being made, which may be asynchronous but is no scope of its own. */
export const makingKey = processWide(
  'making-key',
  () => new AsyncLocalStorage<ReadContext & { open: boolean }>(),
);

export function readContext(): ReadContext {
  const forKey = makingKey.getStore();
  if (forKey?.open) return forKey;
  const innermost = currentScope();
  const req = innermost?.request?.req;
  for (let scope = innermost; scope && scope.kind !== 'detached'; scope = scope.parent) {
    if (scope.guard && scope.isOpen) return { req, listener: scope.guard };
  }
  return { req };
}
