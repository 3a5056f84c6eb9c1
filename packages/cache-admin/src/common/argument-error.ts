const FUNCTION_NAME = /^[\w.]+\(\): /;

/**
 * If `error` is one of our argument checks: its message without the function's name, which means nothing to
 * an operator.
 */
export function argumentErrorMessage(error: unknown): string | undefined {
  const refused =
    (error instanceof TypeError || error instanceof RangeError) && FUNCTION_NAME.test(error.message);
  return refused ? error.message.replace(FUNCTION_NAME, '') : undefined;
}
