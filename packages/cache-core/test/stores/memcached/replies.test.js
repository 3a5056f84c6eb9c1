const { ReplyReader } = require('../../../dist/stores/memcached/replies');

const STREAM = Buffer.from(
  'VALUE a 0 7 11\r\n\r\nEND\r\n\r\nVALUE b 2 0 12\r\n\r\nEND\r\nSTORED\r\nSTAT pid 1\r\nEND\r\n',
);

test('replies read the same wherever the stream is cut', () => {
  for (let size = 1; size <= STREAM.length; size++) {
    const reader = new ReplyReader();
    const replies = [];
    for (let from = 0; from < STREAM.length; from += size) {
      replies.push(...reader.push(STREAM.subarray(from, from + size)));
    }
    const plain = replies.map(({ status, items, stats }) => [
      status,
      ...Array.from(items, ([key, { value, cas }]) => `${key} ${cas} ${value}`),
      ...stats,
    ]);
    expect(plain).toEqual([['END', 'a 11 \r\nEND\r\n', 'b 12 '], ['STORED'], ['END', ['pid', '1']]]);
  }
});
