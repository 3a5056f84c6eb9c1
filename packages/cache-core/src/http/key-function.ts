/** Every function whose answer goes into a key (variations, a factor, an identity) is called through here. */
export function callKeyFunction<Req>(read: (req: Req) => unknown, req: Req): unknown {
  return read(req);
}
