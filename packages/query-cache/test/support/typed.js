/** A value with the type of each part spelt out. `toStrictEqual` would also compare jest's realm with Node's. */
function typed(value) {
  if (typeof value !== 'object' || value === null) return [typeof value, value];
  const type = value.constructor?.name;
  if (type === 'Date') return [type, value.getTime()];
  if (type === 'Buffer' || type === 'ArrayBuffer') return [type, Buffer.from(value).toString('hex')];
  return [type, Object.entries(value).map(([name, member]) => [name, typed(member)])];
}

module.exports = { typed };
