import { inspect } from 'node:util';

/** What one option accepts. `takes` completes the sentence "the option takes …". */
export interface Rule {
  readonly takes: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
}

export type Rules = Readonly<Record<string, Rule>>;

export const rule = (takes: string, accepts: (value: unknown) => boolean): Rule => ({ takes, accepts });

export const required = (inner: Rule): Rule => ({ ...inner, required: true });

export const either = (...choices: Rule[]): Rule =>
  rule(choices.map((choice) => choice.takes).join(', or '), (value) =>
    choices.some((choice) => choice.accepts(value)),
  );

export const listOf = (takes: string, item: Rule): Rule =>
  rule(takes, (value) => Array.isArray(value) && value.every((each) => item.accepts(each)));

export const oneOf = (...choices: unknown[]): Rule =>
  rule(choices.map((choice) => inspect(choice)).join(' or '), (value) => choices.includes(value));

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const aName = rule('a non-empty string', (value) => typeof value === 'string' && value !== '');
export const aCount = rule(
  'a whole number above 0',
  (value) => Number.isSafeInteger(value) && Number(value) > 0,
);
export const names = listOf('a list of names', aName);
export const functionsByName = rule(
  'an object of functions',
  (value) => isObject(value) && Object.values(value).every(aFunction.accepts),
);

/** A value in a few words, for an error message. An object may be a client, so its fields stay out. */
export function describe(value: unknown): string {
  const depth = Array.isArray(value) ? 0 : -1;
  return inspect(value, { depth, maxArrayLength: 5, maxStringLength: 80, breakLength: Infinity });
}

/** Throws unless `value` is what `expected` takes. `what` names it: `the "duration" option`. */
export function checkValue(owner: string, what: string, value: unknown, expected: Rule): void {
  if (!expected.accepts(value)) {
    throw new TypeError(`${owner}: ${what} takes ${expected.takes}, but got ${describe(value)}`);
  }
}

/** A date, a map, a promise, a cache or a dependency has no fields, and would pass for "no options". */
const isOtherThanOptions = (value: object): boolean =>
  value instanceof Date || (Symbol.toStringTag in value && value[Symbol.toStringTag] !== 'Module');

/** Throws for a wrong or unknown option. One that is `undefined` counts as not given. */
export function checkGivenOptions(owner: string, options: unknown, rules: Rules): void {
  if (!isObject(options) || isOtherThanOptions(options)) {
    throw new TypeError(
      `${owner}: the options must be an object of names and values, but got ${describe(options)}`,
    );
  }
  for (const name in options) {
    if (!Object.hasOwn(rules, name)) {
      throw new TypeError(`${owner}: unknown option "${name}". It takes ${Object.keys(rules).join(', ')}`);
    }
    const value = options[name];
    const expected = rules[name] as Rule;
    if (value !== undefined && !expected.accepts(value))
      checkValue(owner, `the "${name}" option`, value, expected);
  }
}

/** Throws for a wrong, unknown or missing option. */
export function checkOptions(owner: string, options: unknown = {}, rules: Rules): void {
  checkGivenOptions(owner, options, rules);
  for (const [name, expected] of Object.entries(rules)) {
    if (expected.required && (options as Record<string, unknown>)[name] === undefined) {
      throw new TypeError(`${owner}: the "${name}" option is required. It takes ${expected.takes}`);
    }
  }
}
