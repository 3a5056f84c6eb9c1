/** A map of results that can be worked out again. When it is full it starts anew, so a read has no upkeep. */
export class Memo<Key, Value> extends Map<Key, Value> {
  constructor(private readonly most: number) {
    super();
  }

  /** Returns the value. */
  keep(key: Key, value: Value): Value {
    if (this.size >= this.most) this.clear();
    this.set(key, value);
    return value;
  }
}
