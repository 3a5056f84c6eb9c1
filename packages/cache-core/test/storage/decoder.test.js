const { Decoder, encode } = require('../../dist/storage/format');

const tagBytes = (version) => encode('key', { kind: 'tag', version, keepUntil: 1 });

afterEach(() => jest.useRealTimers());

test('replies with the same bytes share a record, which is soon let go', () => {
  jest.useFakeTimers();
  const decoder = new Decoder();
  const record = decoder.ofReply('key', tagBytes('a'));
  expect(decoder.ofReply('key', tagBytes('a'))).toBe(record);
  jest.advanceTimersByTime(100);
  expect(decoder.ofReply('key', tagBytes('a'))).not.toBe(record);
});

test('it holds only a few megabytes of replies', () => {
  const decoder = new Decoder();
  const record = decoder.ofReply('key', tagBytes('a'));
  for (let key = 0; key < 10; key++) decoder.ofReply(String(key), Buffer.alloc(1024 * 1024));
  expect(decoder.ofReply('key', tagBytes('a'))).not.toBe(record);
});

test('other bytes, or the same under another key, are decoded afresh', () => {
  const [decoder, bytes] = [new Decoder(), tagBytes('a')];
  decoder.ofReply('key', bytes);
  expect(decoder.ofReply('other', bytes).kind).toBe('unreadable');
  expect(decoder.ofReply('key', tagBytes('b')).version).toBe('b');
});
