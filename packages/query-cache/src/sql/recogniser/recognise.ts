import { types } from 'node:util';
import type { Dialect } from '@x/cache-core/internal';
import { LRUCache } from 'lru-cache';
import { type Select, selectOf } from './select.js';
import { nodesOf, UNRECOGNISED } from './syntax.js';
import { type Write, writeOf } from './write.js';

/** A statement as the driver gets it: with `$1` for a binding in PostgreSQL, and `?` elsewhere. */
export interface BoundSql {
  readonly sql: string;
  readonly bindings?: readonly unknown[] | undefined;
}

export type Recognise = (query: BoundSql) => Select | Write | undefined;

interface Recognised {
  readonly statement?: Select | Write;
  readonly placeholders?: number;
}

const LONGEST_SQL = 65_536;

function parse(sql: string, dialect: Dialect): Recognised {
  try {
    const { nodes, placeholders } = nodesOf(sql, dialect);
    const isQuery = ['select', 'with', '('].includes(nodes[0]?.word ?? '');
    return { statement: (isQuery ? selectOf : writeOf)(nodes, dialect), placeholders };
  } catch (error) {
    if (error === UNRECOGNISED) return {};
    throw error;
  }
}

const isScalar = (value: unknown): boolean =>
  Object(value) !== value || types.isDate(value) || ArrayBuffer.isView(value);

/** Whether each binding goes to its own placeholder. MySQL's drivers write an object out as SQL. */
function bindsInOrder(
  bindings: readonly unknown[],
  placeholders: number | undefined,
  dialect: Dialect,
): boolean {
  if (dialect === 'postgres') return true;
  const isList = (value: unknown): boolean =>
    dialect === 'mysql' && Array.isArray(value) && value.length > 0 && value.every(isScalar);
  return bindings.length === placeholders && bindings.every((value) => isScalar(value) || isList(value));
}

/**
 * Recognises the statements that can be narrowed to rows and columns. The scanner may find too much in any
 * SQL; narrowing needs a proof, so this gives `undefined` for whatever it doesn't fully understand.
 */
export function recogniser(dialect: Dialect): Recognise {
  const parsed = new LRUCache<string, Recognised>({
    maxSize: 200_000,
    maxEntrySize: 16_000,
    sizeCalculation: (_, sql) => sql.length + 100,
    memoMethod: (sql) => parse(sql, dialect),
  });
  return ({ sql, bindings = [] }) => {
    if (sql.length > LONGEST_SQL || !Array.isArray(bindings)) return undefined;
    const { statement, placeholders } = parsed.memo(sql);
    return statement && bindsInOrder(bindings, placeholders, dialect) ? statement : undefined;
  };
}
