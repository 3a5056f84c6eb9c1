import { breakOff, fillShell, holesOf, type HoleStream } from '@x/cache-core/internal/web';
import { GzipStream } from '../page/compression/stitch.js';
import { type Coding, type Layout, slices } from '../page/page.js';
import type { PageRequest } from '../request/page-request.js';

/** Turns a stored page into chunks of one coding. */
interface Encoder {
  /** What precedes the first hole. */
  start(): Buffer;
  /** These values, each with the text that follows it. `from` is the index of the first one's hole. */
  next(values: readonly string[], from: number): Buffer;
  /** What follows the page. */
  append(text: string): Buffer;
  end(): Buffer | undefined;
}

const NOTHING = Buffer.alloc(0);

function plainEncoder(bytes: Buffer, { lengths }: Layout): Encoder {
  const texts = slices(bytes, lengths);
  return {
    start: () => texts[0] as Buffer,
    next: (values, from) => fillShell([NOTHING, ...texts.slice(from + 1, from + 1 + values.length)], values),
    append: (text) => Buffer.from(text),
    end: () => undefined,
  };
}

/** Sends a stored page without waiting for its holes: each part goes out as soon as it can. */
export function streamPage(
  request: PageRequest,
  { coding, bytes }: { readonly coding: Coding; readonly bytes: Buffer },
  layout: Layout,
  holes: HoleStream,
): void {
  const { res, directOutput } = request;
  const output = directOutput ?? {
    head: () => res.writeHead(res.statusCode),
    write: (chunk: Buffer) => res.write(chunk),
    end: (chunk?: Buffer) => res.end(chunk),
  };
  const encoder: Encoder = coding === 'gzip' ? new GzipStream(bytes, layout) : plainEncoder(bytes, layout);
  output.head();
  output.write(encoder.start());
  holes(
    (values, from) => output.write(encoder.next(values, from)),
    (part) => output.write(encoder.append(part)),
  )
    .then(() => output.end(encoder.end()))
    .catch((error: unknown) => fail(request, error));
}

/** The headers have gone out, so no error page can take the response's place. */
function fail({ res, context, settings, directOutput, next }: PageRequest, error: unknown): void {
  // It was silenced if the page stands in for a handler that hangs.
  if (directOutput) Reflect.deleteProperty(res, 'destroy');
  breakOff(res);
  if (directOutput) return settings.core.events.error(error);
  holesOf(context).abandonReplay(next);
  next(error);
}
