// PostgreSQL's SQLSTATEs, the names of MySQL's drivers, and SQLite's.
const MISSING_TABLE = /^(42P01|ER_NO_SUCH_TABLE)$/;
const DUPLICATE = /^(42P07|42710|23505|ER_DUP_ENTRY|ER_TABLE_EXISTS_ERROR)$/;
const CONTENDED = /^(40001|40P01|ER_LOCK_DEADLOCK|ER_CHECKREAD|SQLITE_(BUSY|LOCKED)\w*)$/;

const codeOf = (error: unknown): string => String((error as { code?: unknown } | undefined)?.code);

export const isMissingTable = (error: unknown): boolean =>
  MISSING_TABLE.test(codeOf(error)) || /\bno such table\b/.test(String(error));

/** Another process made the same table or row first. */
export const isDuplicate = (error: unknown): boolean => DUPLICATE.test(codeOf(error));

/** The statement changed nothing, and may work the next time. */
export const isContended = (error: unknown): boolean =>
  CONTENDED.test(codeOf(error)) || /\bdatabase is locked\b/.test(String(error));
