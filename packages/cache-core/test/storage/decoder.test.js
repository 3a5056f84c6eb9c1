const { Decoder, encode } = require('../../dist/storage/format');
const { settle } = require('../../../../test/support/waiting');

const tagBytes = (version) => encode('key', { kind: 'tag', version, keepUntil: 1 });

test('readers of one reply share its record, which is then let go', async () => {
  const [decoder, bytes] = [new Decoder(), tagBytes('a')];
  const record = decoder.ofReply('key', bytes);
  expect(decoder.ofReply('key', bytes)).toBe(record);
  await settle();
  expect(decoder.ofReply('key', bytes)).not.toBe(record);
});

test('other bytes, or the same under another key, are decoded afresh', () => {
  const [decoder, bytes] = [new Decoder(), tagBytes('a')];
  decoder.ofReply('key', bytes);
  expect(decoder.ofReply('other', bytes).kind).toBe('unreadable');
  expect(decoder.ofReply('key', tagBytes('b')).version).toBe('b');
});
