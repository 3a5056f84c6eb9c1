import { fragmentArguments } from '../cache/call.js';
import { block } from '../templates/block.js';
import { synchronously } from '../templates/locals.js';

const LOCAL = '__xCacheFragment';

/** Whether a template's code calls a function of this name that it doesn't declare itself. */
export function callsUndeclared(code: string, name: string): boolean {
  const declares = new RegExp(String.raw`\b(const|let|var|function)\s+${name}\b`);
  return new RegExp(String.raw`(?<![\w$.])${name}\s*\(`).test(code) && !declares.test(code);
}

/**
 * Source code for the block form, `fragment(id, () => { …markup… })`, in engines that compile to JavaScript
 * and append their output to one variable. The generated call passes a getter and a setter for that variable,
 * so that the body's output can be captured.
 */
export function bufferedCall(names: { locals: string; output: string }, args: string): string {
  const { locals, output } = names;
  return `${locals}.${LOCAL}(${args}, () => ${output}, (__text) => { ${output} = __text; })`;
}

/** The locals that `bufferedCall` needs. */
export const BUFFERED_LOCALS = {
  [LOCAL](args: unknown[], read: () => string, write: (text: string) => void): void {
    const [call, body] = fragmentArguments(args);
    const text = block(call, () => {
      const before = read();
      write('');
      try {
        const returned = synchronously(call, body);
        return read() || (typeof returned === 'string' ? returned : '');
      } finally {
        write(before);
      }
    });
    write(read() + (text as string));
  },
};
