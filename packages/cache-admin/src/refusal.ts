const FUNCTION_NAME = /^[\w.]+\(\): /;

/** If one of our functions refused its argument: its words, less the name that an operator never typed. */
export function refusalIn(error: unknown): string | undefined {
  const refused =
    (error instanceof TypeError || error instanceof RangeError) && FUNCTION_NAME.test(error.message);
  return refused ? error.message.replace(FUNCTION_NAME, '') : undefined;
}
