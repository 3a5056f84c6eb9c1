import { inThisContext } from '../hooks.js';
import type { Command } from './internals.js';

/** The arguments of a command's callback, after the error. */
export type Answer = readonly [result?: unknown, fields?: unknown];

/**
 * The app's command, whose end the app hears of only when told to. Rows pass at once. The callback, the `end`
 * event and the result of a write are held back, so that the app goes on only after the invalidation.
 */
export class HeldCommand {
  readonly callback: Command['onResult'];
  private readonly emit: Command['emit'];
  /** `undefined` once they have been released. */
  private held: [string, ...unknown[]][] | undefined = [];
  private settle: { resolve(answer: Answer): void; reject(error: unknown): void } | undefined;
  private hasEmittedError = false;

  constructor(private readonly command: Command) {
    const { onResult, emit } = command;
    this.callback = onResult;
    this.emit = onResult ? emit : inThisContext(emit);
    command.emit = (name: string, ...args: unknown[]) => this.hear(name, args);
    if (onResult)
      command.onResult = (error: unknown, ...answer: Answer) =>
        error ? this.fail(error) : this.settle?.resolve(answer);
  }

  /** Calls `send`, which gives the command to the driver, and resolves to its answer. */
  answerTo(send: () => void): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.settle = { resolve, reject };
      send();
    });
  }

  fail(error: unknown): void {
    this.settle?.reject(error);
  }

  /** `answer` may be that of another command, which was sent in its place. */
  releaseAnswer(answer: Answer): void {
    if (!this.settle) this.held?.push(['fields', undefined], ['result', answer[0]], ['end']);
    this.releaseEvents();
    this.callback?.call(this.command, null, ...answer);
  }

  releaseError(error: unknown): void {
    const { command } = this;
    if (!this.settle) this.held?.push(['end']);
    try {
      // A script's earlier results come before its error, and `end` after it.
      while (this.held?.[0] && this.held[0][0] !== 'end')
        this.emit.apply(command, this.held.shift() as [string]);
      if (this.callback) this.callback.call(command, error);
      // The driver reports a lost connection on the connection, so the command may have no listener for it.
      else if (this.hasEmittedError || command.listenerCount('error') > 0)
        this.emit.call(command, 'error', error);
    } finally {
      this.releaseEvents();
    }
  }

  private hear(name: string, args: unknown[]): boolean {
    const { held } = this;
    if (held && name === 'error') {
      this.hasEmittedError = true;
      this.fail(args[0]);
      return true;
    }
    // A write's result comes without fields.
    const isHeld = held && (held.length > 0 || name === 'end' || (name === 'fields' && !args[0]));
    if (!isHeld) return this.emit.call(this.command, name, ...args);
    held.push([name, ...args]);
    if (name === 'end' && !this.callback)
      this.settle?.resolve([held.find(([event]) => event === 'result')?.[1]]);
    return true;
  }

  private releaseEvents(): void {
    const { held = [] } = this;
    this.held = undefined;
    for (const event of held) this.emit.apply(this.command, event);
  }
}
