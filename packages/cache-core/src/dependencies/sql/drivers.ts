import { processWide } from '../../foundation/process-wide.js';
import type { Dialect } from './pool.js';

// What the suite's own statements need to know of the drivers, whichever library sits on top of them.

const own = processWide('own-statement', () => ({ isSending: false }));

/** Whether the statement that a driver is being given is the suite's own, which no tracker may see. */
export const isOwnStatement = (): boolean => own.isSending;

/** `send` must hand its statement to the driver synchronously. With `isOwn` false, it is the app's again. */
export function asOwnStatement<T>(send: () => T, isOwn = true): T {
  const before = own.isSending;
  own.isSending = isOwn;
  try {
    return send();
  } finally {
    own.isSending = before;
  }
}

// The app's own parsers could make anything of a value, and MySQL gives some of its catalogue as bytes.
export const AS_TEXT: Readonly<Record<Dialect, object>> = {
  postgres: { types: { getTypeParser: () => String } },
  mysql: {
    typeCast: (field: { buffer(): Buffer | null }) => field.buffer()?.toString() ?? null,
    rowsAsArray: false,
    nestTables: false,
  },
  sqlite: {},
};

/** How knex, pg, mysql2 and mariadb mark a connection that is closed. */
export function isDiscarded(connection: object): boolean {
  const marks = connection as Record<string, unknown> & { isValid?: () => boolean };
  return Boolean(marks.__knex__disposed || marks._ending || marks._closing || marks.isValid?.() === false);
}

// The drivers' settings that change what a row is parsed into.
const PARSING = `dateStrings timezone typeCast supportBigNumbers bigNumberStrings decimalNumbers jsonStrings
  rowsAsArray nestTables charset binary bigIntAsNumber decimalAsNumber checkNumberRange autoJsonMap
  bitOneIsBoolean arrayParenthesis permitSetMultiParamEntries stringifyObjects`.split(/\s+/);

interface DriverConnection {
  /** mysql2's settings. */
  readonly config?: object;
  /** pg's: the parsers from its settings, and those that were set on this connection. */
  readonly _types?: { _types?: { getTypeParser?: unknown }; text?: object; binary?: object };
  readonly binary?: boolean;
}

/** The connection is asked where it can be, since knex has no settings for a pool that it was given. */
export function parsingOf(
  driverName: string,
  { config, _types: types, binary }: DriverConnection,
  configured?: object,
): string {
  const settings: Record<string, unknown> = { binary, ...(config ?? configured) };
  const parts = [
    driverName,
    ...PARSING.map((name) => settings[name]),
    types?._types?.getTypeParser,
    Object.entries({ ...types?.text, ...types?.binary }),
    (settings.options as { safeIntegers?: boolean } | undefined)?.safeIntegers,
    // A date without a zone is read in the zone of the process.
    new Intl.DateTimeFormat().resolvedOptions().timeZone,
  ];
  return JSON.stringify(parts.map(String));
}

/** The app's own settings for a MySQL driver must not change the shape of the rows, or how text and bytes come. */
export const PLAIN_ROWS = {
  rowsAsArray: false,
  nestTables: false,
  typeCast: (_: unknown, usual: () => unknown) => usual(),
};
