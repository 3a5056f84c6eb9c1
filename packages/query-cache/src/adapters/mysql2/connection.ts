import { types } from 'node:util';
import { AS_TEXT, isOwnStatement, runOutside } from '@x/cache-core/internal';
import type { WriteSender } from '../../tracking/rows/write-sender.js';
import { register, type Tracked, trackingOf } from '../drivers/registry.js';
import { TrackedConnection } from '../drivers/tracked-connection.js';
import type { TrackedPool } from '../drivers/tracked-pool.js';
import { inThisContext, type Method } from '../hooks.js';
import { type Answer, HeldCommand } from './held-command.js';
import type { Command, Connection, QueryOptions } from './internals.js';

const IN_TRANSACTION = 1;
const USES_TABLES = /^[\s(]*(?:select|with|insert|update|delete)\b/i;
const ASKS_ABOUT_PREVIOUS =
  /(?:found_rows|row_count)\s*\(|@@(?:session\.)?(?:warning|error)_count|^\s*(?:show|get)\b/i;
/** It holds for the next transaction alone, and any statement may be one. */
const SETS_NEXT_TRANSACTION = /^\s*set\s+transaction\b/i;
/** What `reset` and `changeUser` do to a session. */
const RESET = 'rollback; set autocommit = 1';

const isScalar = (value: unknown): boolean =>
  Object(value) !== value || types.isDate(value) || Buffer.isBuffer(value);
const isScalarOrList = (value: unknown): boolean =>
  isScalar(value) || (Array.isArray(value) && value.every(isScalar));

/** Hooks `addCommand`, through which every query, prepared statement and other command of mysql2 goes. */
class ConnectionHook {
  readonly tracked: TrackedConnection;
  private readonly addCommand: Method;
  /** The connection without this hook, and without the app's own way to write values into SQL. */
  private readonly direct: Connection;
  /** Set during a call whose commands belong together, such as the two of `execute`. */
  private collected: Command[] | undefined;
  private isBeforeTransaction = false;
  /** What fails each statement that is under way. */
  private readonly unanswered = new Set<(error: unknown) => void>();
  /** The error for those, if the connection has closed without one. */
  private closedWith: Error | undefined;

  constructor(
    private readonly connection: Connection,
    pool: TrackedPool,
  ) {
    const { addCommand, query, execute, config } = connection;
    this.addCommand = addCommand;
    this.direct = Object.assign(Object.create(connection) as Connection, {
      query,
      execute,
      addCommand: (command: Command) => this.send(command),
      config: Object.assign(Object.create(config) as object, {
        queryFormat: undefined,
        namedPlaceholders: false,
      }),
    });
    this.tracked = new TrackedConnection(pool, connection, {
      select: async (sql, values) =>
        (await this.ask('query', { sql, values, ...AS_TEXT.mysql }))[0] as unknown[],
      isClosed: () => this.isClosed,
      isInTransaction: () => Boolean((connection.serverStatus ?? 0) & IN_TRANSACTION),
    });
  }

  private get isClosed(): boolean {
    return Boolean(this.connection._closing || this.connection._fatalError);
  }

  add(command: Command): Command {
    if (isOwnStatement()) this.send(command);
    else if (this.collected) this.collected.push(command);
    else this.submit([command]);
    return command;
  }

  /** Wraps a method of the connection, so that `submit` gets all the commands that a call adds. */
  collecting(method: Method, submit: (commands: Command[]) => void): Method {
    return (...args) => {
      const commands: Command[] = (this.collected = []);
      try {
        return method.apply(this.connection, args) as unknown;
      } finally {
        this.collected = undefined;
        if (commands.length > 0) submit(commands);
      }
    };
  }

  submit(commands: Command[]): void {
    const command = commands.at(-1) as Command;
    if (command._queryOptions) this.submitQuery(command, command._queryOptions);
    else if (command._executeOptions) this.submitExecution(commands, command._executeOptions);
    else {
      command.onResult &&= inThisContext(command.onResult);
      void this.tracked.inTurn(() => void this.send(command));
    }
  }

  submitReset([command]: Command[]): void {
    const held = new HeldCommand(command as Command);
    const send = (): Promise<Answer> => held.answerTo(() => this.send(command as Command));
    this.release(
      held,
      runOutside(() => this.tracked.run({ sql: RESET, send, followsPrevious: true })),
    );
  }

  private submitQuery(command: Command, options: QueryOptions): void {
    const { connection } = this;
    const { sql, values } = options;
    // The SQL before its values were written in is parsed only once. An object or `??` may add SQL of its own.
    const isTemplate =
      Array.isArray(values) &&
      values.length > 0 &&
      values.every(isScalarOrList) &&
      !connection.config.queryFormat &&
      USES_TABLES.test(sql) &&
      !sql.includes('??');
    const bindings = isTemplate ? [...(values as unknown[])] : [];
    const mode = connection._sqlMode?.();
    this.run([command], {
      sql: isTemplate ? sql : String(command.sql),
      bindings,
      beforeSending() {
        // A statement that it waited for may have changed how text has to be escaped.
        if (mode !== connection._sqlMode?.())
          command.sql = connection.format(
            sql,
            isTemplate ? bindings : (values ?? []),
            options.namedPlaceholders,
          );
      },
      sendOther: (other) => this.ask('query', { ...options, sql: other, values: bindings }),
    });
  }

  private submitExecution(commands: Command[], options: QueryOptions): void {
    const command = commands.at(-1) as Command;
    const given = command.parameters ?? [];
    const values = Array.isArray(given) ? (command.parameters = [...(given as unknown[])]) : undefined;
    this.run(commands, {
      sql: String(command.statement?.query ?? command.sql),
      // Here the driver sends a list as JSON.
      bindings: values?.every(isScalar) ? values : undefined,
      sendOther: async (sql) => {
        const other = { ...options, statement: undefined, sql, values };
        try {
          return await this.ask('execute', other);
        } finally {
          // Its text has the row's keys in it, and the server holds only so many statements.
          if (!this.isClosed) this.direct.unprepare(other);
        }
      },
    });
  }

  private run(commands: Command[], { sql, bindings, beforeSending, sendOther }: StatementParts): void {
    const command = commands.at(-1) as Command;
    const held = new HeldCommand(command);
    if (commands.length > 1) passOnFailure(commands[0] as Command, command, held);
    const send = (other?: string): Promise<Answer> => {
      if (other === undefined)
        return held.answerTo(() => {
          beforeSending?.();
          for (const each of commands) this.send(each);
        });
      return sendOther(other).catch((error: { sql?: unknown }) => {
        throw error.sql ? Object.assign(error, { sql: command.sql ?? sql }) : error;
      });
    };
    const bound: WriteSender<Answer> | undefined = bindings && {
      sql,
      bindings,
      send,
      resultOf: ([result]) => result,
    };
    const followsPrevious = this.isBeforeTransaction || ASKS_ABOUT_PREVIOUS.test(sql);
    this.isBeforeTransaction = SETS_NEXT_TRANSACTION.test(sql);
    const answer = this.tracked.run({ sql, send, bound, followsPrevious });
    this.failIfClosed(answer, (error) => held.fail(error));
    this.release(held, answer);
  }

  /** Outside the promise, so that an error which the app's callback throws stays an uncaught exception. */
  private release(held: HeldCommand, answer: Promise<Answer>): void {
    answer.then(
      (result) => process.nextTick(() => held.releaseAnswer(result)),
      (error: unknown) => {
        // The driver never calls the callbacks of a destroyed connection.
        if (error !== this.closedWith || !held.callback) process.nextTick(() => held.releaseError(error));
      },
    );
  }

  /**
   * The driver tells no command of a close after `destroy()`, and none without a callback of a lost connection.
   * Such a write would keep its turn, and could commit without being invalidated.
   */
  closed(): void {
    const { connection } = this;
    const error = connection._fatalError ?? (this.closedWith = new Error('The connection was closed'));
    for (const fail of this.unanswered) fail(error);
    this.tracked.pool.remove(connection);
  }

  private failIfClosed(answer: Promise<Answer>, fail: (error: unknown) => void): void {
    const forget = (): boolean => this.unanswered.delete(fail);
    this.unanswered.add(fail);
    answer.then(forget, forget);
  }

  private ask(method: 'query' | 'execute', options: QueryOptions): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.direct[method](options, (error: Error | null, ...answer: Answer) => {
        this.unanswered.delete(reject);
        if (error) reject(error);
        else resolve(answer);
      });
      this.unanswered.add(reject);
    });
  }

  /** It still works after `end()`, whose command waits its turn behind the statements before it. */
  private send(command: Command): Command {
    if (this.isClosed) this.connection._addCommandClosedState(command);
    else this.addCommand.call(this.connection, command);
    return command;
  }
}

interface StatementParts {
  readonly sql: string;
  /** `undefined` if they don't tell which rows it uses. */
  readonly bindings: readonly unknown[] | undefined;
  readonly beforeSending?: () => void;
  readonly sendOther: (sql: string) => Promise<Answer>;
}

/** If the statement can't be prepared, the driver would call the app's callback itself. */
function passOnFailure(prepare: Command, execute: Command, held: HeldCommand): void {
  const { onResult } = prepare;
  prepare.onResult = (error: unknown, statement: unknown) => {
    if (!error) return onResult?.(error, statement) as unknown;
    execute.start = () => null;
    return held.fail(error);
  };
}

/** Tracks the statements of a connection, which `poolFor` places among those that share a tracker. */
export function trackConnection(connection: Connection, poolFor: () => TrackedPool): Tracked {
  const known = trackingOf(connection);
  if (known) return known;
  const hook = new ConnectionHook(connection, poolFor());
  const { execute, reset, changeUser } = connection;
  connection.addCommand = (command: Command) => hook.add(command);
  connection.execute = hook.collecting(execute, (commands) => hook.submit(commands));
  connection.changeUser = hook.collecting(changeUser, (commands) => hook.submitReset(commands));
  if (reset) connection.reset = hook.collecting(reset, (commands) => hook.submitReset(commands));
  connection.stream.once('close', () => hook.closed());
  return register(connection, hook.tracked);
}
