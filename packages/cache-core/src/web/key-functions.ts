import { types } from 'node:util';
import { isPending } from '../foundation/maybe.js';
import { unwatched } from '../scope/request.js';

const gavePromise = new WeakSet<object>();

/** Calls a function whose answer goes into a key: variations, a factor or an identity. Its reads are no inputs. */
export function callKeyFunction<Req>(read: (req: Req) => unknown, req: Req): unknown {
  const answer = unwatched(() => read(req));
  if (isPending(answer)) gavePromise.add(read);
  return answer;
}

/** Whether such a function is known to give a promise. */
export const answersLater = (read: object): boolean => types.isAsyncFunction(read) || gavePromise.has(read);
