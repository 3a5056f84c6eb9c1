const { decode, parseJson, readValue } = require('../dist/cli/json-input');

const TEXT = '{\r\n  "title": "Café 日本 😀",\r\n  "perPage": 20\r\n}\r\n';
const littleEndian = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a byte-order mark', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16LE', littleEndian(TEXT)],
  ['UTF-16LE with a byte-order mark', littleEndian(`\ufeff${TEXT}`)],
  ['UTF-16BE', littleEndian(TEXT).swap16()],
  ['UTF-16BE with a byte-order mark', littleEndian(`\ufeff${TEXT}`).swap16()],
])('reads %s', (_, bytes) => {
  expect(parseJson(decode(bytes))).toEqual({ title: 'Café 日本 😀', perPage: 20 });
});

test.each([
  [Buffer.from('{\r\n"a": "café"}', 'latin1'), 'line 2, column 10: a character is not valid UTF-8'],
  [Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), 'neither UTF-8 nor UTF-16'],
])('refuses another encoding, and does not guess (%#)', (bytes, message) => {
  expect(() => decode(bytes)).toThrow(message);
});

test.each([
  ['{\r\n  "a": 1,\r\n}', 'line 3, column 1: a name in double quotes is expected'],
  ['{\n  "a": 1\n  "b": 2\n}', 'line 3, column 3: comma expected'],
  ['{"😀": “x”}', 'line 1, column 7: this is not JSON'],
  ['{"a": "C:\\dir"}', 'line 1, column 7: a backslash'],
  ['{\n// note\n}', 'line 2, column 1: JSON has no comments'],
  ['{"a": [1, 2', 'line 1, column 12: close bracket expected'],
  ['{"a": 1,\n "a": 2}', 'line 2, column 2: "a" is given twice'],
  ['{"id": 9007199254740993}', 'line 1, column 8: this number is too large'],
  ['{"id": 1e999}', 'line 1, column 8: this number is too large'],
  ['['.repeat(100_000), 'line 1, column 101: this is nested more than 100 deep'],
])('names the place of an error (%#)', (text, message) => {
  expect(() => parseJson(text)).toThrow(message);
});

test('takes one name in different objects, and numbers that it can keep', () => {
  const text = '{"a": {"a": 1.50}, "b": [{"a": 9007199254740991}, {"a": 1e3}]}';
  expect(parseJson(text)).toEqual(JSON.parse(text));
});

test.each([
  ['20', 20],
  ['-1.5', -1.5],
  ['true', true],
  ['null', null],
  ['{"a":[1]}', { a: [1] }],
  ['"20"', '20'],
  ['007', '007'],
  ['true story', 'true story'],
  ['', ''],
])('%p at the shell is %p', (typed, value) => expect(readValue(typed)).toEqual(value));

test.each(['1.10', '1e5', '12345678901234567890', '{a:1}', '[beta] Blog'])(
  '%p at the shell is ambiguous',
  (typed) => {
    expect(() => readValue(typed)).toThrow('pass --text');
  },
);
