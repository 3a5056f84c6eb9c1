import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Sample } from '../dependencies/sampler.js';

/** What all the scopes of one request share. */
export class RequestContext {
  /** The state of the resource that `httpCache` has made validators for. It joins a later page's key. */
  edition: string | undefined;
  private samples: Map<object, Map<string, Sample>> | undefined;

  constructor(
    readonly req: IncomingMessage,
    readonly res: ServerResponse,
  ) {}

  /** The dependency samples that one cache has taken during this request, by probe. */
  samplesOf(sampler: object): Map<string, Sample> {
    this.samples ??= new Map();
    let samples = this.samples.get(sampler);
    if (!samples) this.samples.set(sampler, (samples = new Map<string, Sample>()));
    return samples;
  }
}
