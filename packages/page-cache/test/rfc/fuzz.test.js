const { parseCacheControl } = require('@x/cache-core/internal/web');
const fc = require('fast-check');
const { isNotModified, passesIfRange } = require('../../dist/rfc/conditions.js');
const { withheldFields } = require('../../dist/rfc/directives.js');
const { namedOnOrigin } = require('../../dist/rfc/invalidation-targets.js');
const { parseRange } = require('../../dist/rfc/range.js');
const { actionFor, requestDirectivesOf } = require('../../dist/rfc/reuse.js');
const { whyNotStorable } = require('../../dist/rfc/storability.js');
const { termsOf } = require('../../dist/rfc/terms.js');
const { parseDate } = require('../../dist/rfc/times.js');
const { conditionsFor, confirms, describes, updated } = require('../../dist/rfc/validation.js');
const { normaliseField } = require('../../dist/rfc/vary.js');

const NOW = Date.UTC(2030, 0, 1);
const PIECES = [
  ...'max-age s-maxage private no-cache public max-stale stale-if-error bytes= W/ q= __proto__ http://'.split(
    ' ',
  ),
  ...',;="\\ \t-*?:()/@%.',
  ...['0', '60', '9'.repeat(30), 'Tue, 05 Mar 2024 07:08:09 GMT', 'Tuesday, 05-Mar-24 ', '07:08:09 GMT'],
];
const NAMES = [
  ...'age cache-control cdn-cache-control connection content-length content-location date etag'.split(' '),
  ...'expires if-modified-since if-none-match last-modified location pragma vary'.split(' '),
];

const piece = fc.oneof(
  { arbitrary: fc.constantFrom(...PIECES), weight: 6 },
  fc.string({ unit: 'binary', maxLength: 3 }),
);
const text = fc.array(piece, { maxLength: 12 }).map((pieces) => pieces.join(''));
const field = fc.oneof({ arbitrary: text, weight: 4 }, fc.array(text, { maxLength: 3 }), fc.integer());
const fields = fc.dictionary(fc.constantFrom(...NAMES), field, { maxKeys: 6 });
const check = (...parts) => fc.assert(fc.property(...parts), { seed: 9111, numRuns: 3000 });

test('any response gets finite terms, and any request a verdict', () => {
  check(fields, fields, (response, request) => {
    const timing = { requestTime: NOW - 5, responseTime: NOW };
    const terms = termsOf(200, response, timing, { staleWhileRevalidate: 0, staleIfError: 0 });
    const spans = [terms.lifetime, terms.staleIfError, terms.staleWhileRevalidate, NOW - terms.bornAt];
    const reuse = actionFor(terms, terms.bornAt + terms.lifetime, requestDirectivesOf(request), NOW);
    return (
      spans.every((span) => Number.isSafeInteger(span) && span >= 0) &&
      ['serve', 'refresh', 'validate'].includes(reuse) &&
      whyNotStorable(200, response, 'anonymous', NOW) !== 'status' &&
      !withheldFields(response).has('')
    );
  });
});

test('any two sets of fields can be compared and merged', () => {
  check(fields, fields, (stored, other) => {
    const verdicts = [
      isNotModified(other, stored, NOW),
      passesIfRange(other.etag, stored, NOW),
      confirms(stored, other, NOW),
      describes(stored, other, NOW),
    ];
    return (
      verdicts.every((verdict) => typeof verdict === 'boolean') &&
      Object.values(conditionsFor(stored, NOW)).every(Boolean) &&
      updated(stored, other)['content-length'] === stored['content-length'] &&
      namedOnOrigin('http://shop.test/', other).every((path) => path.startsWith('/'))
    );
  });
});

test('nothing that comes before "private" hides it', () => {
  check(text, (before) => parseCacheControl(`${before}, private`).get('private') === true);
});

test('a range lies within the body', () => {
  const spec = fc.array(fc.constantFrom(...'0159--, ', '9'.repeat(30)), { maxLength: 8 });
  check(
    fc.oneof(
      text,
      spec.map((chars) => chars.join('')),
    ),
    fc.nat(100),
    (specs, size) => {
      const range = parseRange(`bytes=${specs}`, size);
      return !Array.isArray(range) || (range[0] >= 0 && range[0] <= range[1] && range[1] < size);
    },
  );
});

test('every date that JavaScript writes is read back', () => {
  check(fc.integer({ min: 0, max: 253_402_300_799 }), (seconds) => {
    return parseDate(new Date(seconds * 1000).toUTCString(), NOW) === seconds * 1000;
  });
});

test('normalising a value loses none of its letters', () => {
  const letters = (value) => [...value.toLowerCase().replace(/[^a-pr-z]/g, '')].sort().join('');
  check(fc.constantFrom('accept', 'accept-language', 'accept-encoding', 'x-list'), text, (name, value) => {
    return letters(normaliseField(name, value)) === letters(value);
  });
});
