export interface Context {
  readonly sync: boolean;
  readonly scopes: unknown[];
}

interface Expression {
  evaluate(context: Context): unknown;
}

interface Tokenizer {
  constructor: new (text: string) => Tokenizer;
  skipBlank(): void;
  peek(): string;
  advance(): void;
  end(): boolean;
  readValue(): { getText(): string } | undefined;
  readExpression(): Expression;
}

export interface TagToken {
  readonly name?: string;
  readonly tokenizer: Tokenizer;
  getText(): string;
}

export interface Arguments {
  readonly values: unknown[];
  readonly named: Record<string, unknown>;
}

/** `nil`, `empty` and the like are objects in Liquid, which stand for a plain value. */
function plain(value: unknown): unknown {
  return typeof value === 'object' && value !== null && 'liquidMethodMissing' in value
    ? value.valueOf()
    : value;
}

function skip(tokenizer: Tokenizer, sign: string): boolean {
  tokenizer.skipBlank();
  if (tokenizer.peek() !== sign) return false;
  tokenizer.advance();
  return true;
}

/** The arguments of a Liquid tag: `'row', post.id, duration: 60`. It uses the app's Liquid, and loads none. */
export class TagArguments {
  private readonly list: { readonly name: string | undefined; readonly value: Expression }[] = [];

  constructor(token: TagToken) {
    const { tokenizer } = token;
    const read = (): string => {
      const value = tokenizer.readValue();
      if (!value) throw new Error(`expected a value in ${token.getText()}`);
      return value.getText();
    };
    do {
      const first = read();
      const [name, text] = skip(tokenizer, ':') ? [first.trim(), read()] : [undefined, first];
      this.list.push({ name, value: new tokenizer.constructor(text).readExpression() });
      skip(tokenizer, ',');
    } while (!tokenizer.end());
  }

  *read(context: Context): Generator<unknown, Arguments, never> {
    const { values, named }: Arguments = { values: [], named: {} };
    for (const { name, value } of this.list) {
      const given = plain(yield value.evaluate(context));
      if (name === undefined) values.push(given);
      else named[name] = given;
    }
    return { values, named };
  }
}
