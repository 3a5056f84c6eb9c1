import { membersOf, splitUnquoted } from './fields.js';

/** These fields are not lists, so whitespace after a comma may be significant. */
const SINGLE_VALUED = new Set(['authorization', 'cookie', 'origin', 'referer', 'user-agent']);
const WEIGHT = /^q=(0(?:\.\d{0,3})?|1(?:\.0{0,3})?)$/;

/** One member of an `Accept-…` list, whose names have no letter case. */
function preferenceOf(member: string): { name: string; weight: number } {
  const text = member.toLowerCase();
  const at = text.lastIndexOf(';');
  const weight = at === -1 ? undefined : WEIGHT.exec(text.slice(at + 1).trim())?.[1];
  return weight ? { name: text.slice(0, at).trim(), weight: Number(weight) } : { name: text, weight: 1 };
}

/** Equal weights keep their order, since servers take the first of them (RFC 9110 §12.5.4). */
function byWeight(value: string): string[] {
  return membersOf(value)
    .map(preferenceOf)
    .sort((one, other) => other.weight - one.weight)
    .map(({ name, weight }) => (weight === 1 ? name : `${name};q=${weight}`));
}

/** One spelling for all the values of a request field that mean the same (RFC 9111 §4.1). */
export function normaliseField(name: string, value: string): string {
  if (SINGLE_VALUED.has(name)) return value;
  if (name === 'accept-language' || name === 'accept-charset') return byWeight(value).join(',');
  if (name === 'accept-encoding') return byWeight(value).sort().join(',');
  const members = splitUnquoted(value, ',');
  return (name === 'accept' ? members.map((each) => splitUnquoted(each, ';').join(';')) : members).join(',');
}
