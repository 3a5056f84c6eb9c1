import { createInterface } from 'node:readline';
import { UsageError } from './outcome.js';

/** Resolves only if the operator agrees to `action`, such as `flush "main"`. */
export type Confirm = (action: string) => Promise<void>;

export const askAtTerminal: Confirm = async (action) => {
  // A script can't answer, and must not hang.
  if (!process.stdin.isTTY)
    throw new UsageError(`This would ${action}. There is no terminal to ask at, so pass --yes`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await new Promise<string>((resolve) => {
    terminal.once('close', () => resolve(''));
    terminal.question(`This will ${action}. Go on? [y/N] `, resolve);
  });
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Error('Cancelled: nothing was changed');
};
