import { NotReached, Part } from './part.js';
import { currentRun, type Run } from './run.js';

/** What the template gets for a part: its text, its error, or a token while neither is known. */
export function textOrToken(run: Run, part: Part): string {
  if (part.text !== undefined) return part.text;
  if (part.failure) throw part.failure.error;
  run.awaited.add(part);
  return (part.token ??= run.render.tokens.issue(part, 'two lines'));
}

/**
 * Defers a transformation of a template's output, such as trimming. If the text has tokens, returns one token
 * for the whole, and runs `change` once they are filled. Changing the tokens would cost another pass.
 */
export function deferTransform(text: string, change: (text: string) => string): string | undefined {
  const run = currentRun();
  if (!run || run.awaited.size === 0 || run.purpose === 'traverse') return undefined;
  const { render } = run;
  const awaited = new Set(render.tokens.itemsIn(text).filter((part) => run.awaited.delete(part)));
  if (awaited.size === 0) return undefined;
  const part = new Part(run.part);
  part.token = render.tokens.issue(part, 'one line');
  part.settleBy(async () => {
    const filled = await render.fill({ text, awaited });
    if (filled === undefined) throw new NotReached();
    return change(filled);
  });
  return textOrToken(run, part);
}
