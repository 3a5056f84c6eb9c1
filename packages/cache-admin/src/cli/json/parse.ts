import { printParseErrorCode, visit } from 'jsonc-parser';
import { placeOf } from './decode.js';

const DEEPEST = 100;

const WORDING: Record<string, string> = {
  InvalidSymbol: 'this is not JSON (text needs straight double quotes)',
  InvalidCommentToken: 'JSON has no comments',
  PropertyNameExpected: 'a name in double quotes is expected (is there a comma too many?)',
  ValueExpected: 'a value is expected',
  InvalidCharacter: 'this text holds a tab or another control character',
  InvalidEscapeCharacter: 'a backslash in this text must be doubled',
};

/** `CommaExpected` reads as "comma expected". */
const inWords = (code: string): string => WORDING[code] ?? code.replace(/\B[A-Z]/g, ' $&').toLowerCase();

function losesDigits(written: string, value: number): boolean {
  return (
    !Number.isFinite(value) ||
    (/^-?\d+$/.test(written) && BigInt(written).toString() !== String(value) && value !== 0)
  );
}

/** `JSON.parse`, but an error names its place, and so does what that would drop in silence. */
export function parseJson(text: string): unknown {
  const fail = (offset: number, what: string): never => {
    throw new SyntaxError(`${placeOf(text, offset)}: ${what}`);
  };
  const open: Set<string>[] = [];
  const begin = (offset: number): void => {
    if (open.push(new Set()) > DEEPEST) fail(offset, `this is nested more than ${DEEPEST} deep`);
  };
  const end = (): void => void open.pop();
  visit(
    text,
    {
      onError: (code, offset) => fail(offset, inWords(printParseErrorCode(code))),
      onObjectBegin: begin,
      onArrayBegin: begin,
      onObjectEnd: end,
      onArrayEnd: end,
      onObjectProperty(name, offset) {
        if (open.at(-1)?.has(name)) fail(offset, `${JSON.stringify(name)} is given twice`);
        open.at(-1)?.add(name);
      },
      onLiteralValue(value: unknown, offset, length) {
        if (typeof value === 'number' && losesDigits(text.slice(offset, offset + length), value)) {
          fail(offset, 'this number is too large to keep exactly. Put it in quotes');
        }
      },
    },
    { disallowComments: true },
  );
  return JSON.parse(text);
}
