import { Connection, type ConnectionSettings } from './connection.js';
import type { Endpoint } from './options.js';
import type { CasItem, Reply } from './replies.js';

const THIRTY_DAYS = 30 * 86_400;
const LATEST_DATE = 2 ** 31 - 1;
const AT_ONCE = -1;
const END = /^END$/;
const STORAGE = /^(STORED|NOT_STORED|EXISTS|NOT_FOUND|SERVER_ERROR (object too large|out of memory).*)$/;
const DELETION = /^(DELETED|NOT_FOUND)$/;
const ARITHMETIC = /^(\d+ *|NOT_FOUND|CLIENT_ERROR cannot increment.*)$/;

/** memcached takes 0 for no expiry, up to 30 days as seconds, and anything more as a date. */
function expiryOf(ttl: number | undefined): number {
  if (ttl === undefined) return 0;
  // Its clock has whole seconds, so add one, or the item could expire up to a second early.
  const seconds = Math.ceil(ttl / 1000) + 1;
  if (seconds <= THIRTY_DAYS) return seconds;
  const date = Math.ceil(Date.now() / 1000) + seconds;
  return date <= LATEST_DATE ? date : 0;
}

/** The commands of one memcached server. It connects when it is used. */
export class Server {
  /** When a command last failed, by `performance.now()`, unless one has worked since. */
  failedAt = -Infinity;
  private connection: Connection | undefined;

  constructor(
    readonly endpoint: Endpoint,
    private readonly settings: ConnectionSettings,
  ) {}

  async get(keys: readonly string[]): Promise<Map<string, CasItem>> {
    return (await this.send(`gets ${keys.join(' ')}`, END)).items;
  }

  /** Answers `false` if the server has no room for the value. */
  set(key: string, value: Buffer, ttl: number | undefined): Promise<boolean> {
    return this.store(`set ${key} 0 ${expiryOf(ttl)} ${value.length}`, value);
  }

  /** Writes, or with no value removes, if the key still holds `held`. */
  async swap(
    key: string,
    held: CasItem | undefined,
    value: Buffer | undefined,
    ttl?: number,
  ): Promise<boolean> {
    if (!held) return !value || this.store(`add ${key} 0 ${expiryOf(ttl)} ${value.length}`, value);
    if (!value) return this.store(`cas ${key} 0 ${AT_ONCE} 0 ${held.cas}`, Buffer.alloc(0));
    return this.store(`cas ${key} 0 ${expiryOf(ttl)} ${value.length} ${held.cas}`, value);
  }

  async delete(key: string): Promise<void> {
    await this.send(`delete ${key}`, DELETION);
  }

  /** Answers `NaN` if the key holds no number. */
  async addOne(key: string): Promise<number> {
    return Number((await this.send(`incr ${key} 1`, ARITHMETIC)).status);
  }

  async stats(): Promise<Map<string, string>> {
    return (await this.send('stats', END)).stats;
  }

  close(): void {
    this.connection?.end('the store is closed');
  }

  private async store(command: string, value: Buffer): Promise<boolean> {
    return (await this.send(command, STORAGE, value)).status === 'STORED';
  }

  private async send(command: string, statuses: RegExp, value?: Buffer): Promise<Reply> {
    if (!this.connection || this.connection.ended)
      this.connection = new Connection(this.endpoint, this.settings);
    try {
      const reply = await this.connection.send(command, statuses, value);
      this.failedAt = -Infinity;
      return reply;
    } catch (error) {
      this.failedAt = performance.now();
      throw error;
    }
  }
}
