import type { IncomingMessage, ServerResponse } from 'node:http';

function reinsert<Holder extends object>(holder: Holder, name: keyof Holder): void {
  const value = holder[name];
  if (Object.hasOwn(holder, name) && Reflect.deleteProperty(holder, name)) holder[name] = value;
}

/**
 * Makes it cheap to keep state on a request and its response. Express replaces their prototypes, after
 * which V8 builds a new hidden class for every property that is added, in every request, and no inline
 * cache ever hits. Once a property has been deleted, V8 keeps the object as a hash table instead.
 */
export function useDictionaryMode(req: IncomingMessage & { res?: unknown }, res: ServerResponse): void {
  // Only Express links the two. Elsewhere their classes are shared, and faster than a table.
  if (req.res === undefined) return;
  reinsert(req, 'httpVersion');
  reinsert(res, 'sendDate');
}
