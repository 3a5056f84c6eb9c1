import { setImmediate } from 'node:timers';

const MOST_KEYS = 1000;

interface Batch<Answer> {
  readonly places: Map<string, number>;
  readonly answers: Promise<Answer[]>;
}

/**
 * Makes one read of all those asked for in a turn of the event loop, with each key once. A caller
 * joins only a read that has not been sent, so no answer is older than its question.
 */
export class MergedReads<Answer> {
  private open: Batch<Answer> | undefined;

  constructor(private readonly send: (keys: readonly string[]) => Promise<Answer[]>) {}

  read(keys: readonly string[]): Promise<Answer[]> {
    if (!this.open || this.open.places.size + keys.length > MOST_KEYS) this.open = this.begin();
    const { places, answers } = this.open;
    const mine = keys.map((key) => places.get(key) ?? places.set(key, places.size).size - 1);
    return answers.then((all) => mine.map((place) => all[place] as Answer));
  }

  private begin(): Batch<Answer> {
    const places = new Map<string, number>();
    const answers = new Promise((resolve) => setImmediate(resolve)).then(() => {
      if (this.open?.places === places) this.open = undefined;
      return this.send([...places.keys()]);
    });
    return { places, answers };
  }
}
