import type { BoundSql } from '../../sql/recogniser/recognise.js';

/**
 * What an adapter offers so that the keys of a write's rows can be found. `Sent` is whatever its own call to
 * the driver resolves to. Nothing here may pass through the tracker or the app's hooks.
 */
export interface WriteSender<Sent> extends BoundSql {
  /** Sends the app's write, or other SQL in its place, with the same bindings and options. */
  send(sql?: string): Promise<Sent>;
  /** The `PgResult` in PostgreSQL, which is changed in place, and a `WriteCounts` elsewhere. */
  resultOf(sent: Sent): unknown;
}

export type Row = Readonly<Record<string, unknown>>;

/** Runs a statement of the cache's own on the write's connection. */
export type Ask = (sql: string, bindings?: readonly unknown[]) => Promise<Row[]>;

/** The result of a query in `pg`. */
export interface PgResult {
  command: string;
  rowCount: number;
  oid: number | null;
  rows: (Record<string, unknown> | unknown[])[];
  fields: unknown[];
  /** What it keeps for parsing rows. */
  _parsers?: unknown;
  _prebuiltEmptyResultObject?: unknown;
  addFields?(fields: unknown[]): void;
}

/** What MySQL's drivers report of a write, or the same for SQLite. */
export interface WriteCounts {
  readonly affectedRows: number | bigint;
  readonly insertId?: number | bigint | string | undefined;
  readonly warningStatus?: number | undefined;
}
