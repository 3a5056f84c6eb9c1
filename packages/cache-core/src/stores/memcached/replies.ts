/** An item, with the number by which a `cas` command names this version of it. */
export interface CasItem {
  readonly value: Buffer;
  readonly cas: string;
}

export interface Reply {
  /** The line that ended it, such as `END` or `STORED`. */
  status: string;
  readonly items: Map<string, CasItem>;
  readonly stats: Map<string, string>;
}

const CRLF = '\r\n';
const LONGEST_LINE = 8192;
const VALUE_LINE = /^VALUE (\S+) \d+ (\d{1,10})(?: (\d+))?$/;

const emptyReply = (): Reply => ({ status: '', items: new Map(), stats: new Map() });

/** Cuts a stream in memcached's text protocol into replies. */
export class ReplyReader {
  private chunks: Buffer[] = [];
  private length = 0;
  /** Joining the chunks waits for this many bytes, or a large value would be copied again and again. */
  private awaited = 0;
  private reply = emptyReply();

  /** Answers the replies that `chunk` completes. */
  push(chunk: Buffer): Reply[] {
    this.chunks.push(chunk);
    if ((this.length += chunk.length) < this.awaited) return [];
    const bytes = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks);
    const replies: Reply[] = [];
    let from = 0;
    this.awaited = 0;
    for (let end = bytes.indexOf(CRLF); end >= 0; end = bytes.indexOf(CRLF, from)) {
      const line = bytes.toString('latin1', from, end);
      const [, key, size, cas = ''] = VALUE_LINE.exec(line) ?? [];
      const valueAt = end + CRLF.length;
      const next = key === undefined ? valueAt : valueAt + Number(size) + CRLF.length;
      if (next > bytes.length) {
        this.awaited = next - from;
        break;
      }
      if (key === undefined) this.takeLine(line, replies);
      else this.reply.items.set(key, { value: bytes.subarray(valueAt, next - CRLF.length), cas });
      from = next;
    }
    this.length = bytes.length - from;
    this.chunks = this.length > 0 ? [bytes.subarray(from)] : [];
    if (this.awaited === 0 && this.length > LONGEST_LINE)
      throw new Error('its answer is not that of memcached');
    return replies;
  }

  private takeLine(line: string, replies: Reply[]): void {
    if (line.startsWith('STAT ')) {
      const [, name = '', value = ''] = line.split(' ');
      this.reply.stats.set(name, value);
    } else {
      replies.push(Object.assign(this.reply, { status: line }));
      this.reply = emptyReply();
    }
  }
}
