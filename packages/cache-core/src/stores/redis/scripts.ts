// They are sent whole with EVAL. That costs a few hundred bytes a write, and there is then no NOSCRIPT
// after a restart or failover, whose retry would put a write behind later ones.
// `pcall('GET')` answers a table for a key of another type, which counts as absent.

const HELPERS = `
local function read(key)
  local value = redis.pcall('GET', key)
  return type(value) == 'string' and value
end
local function write(key, value, ttl)
  if ttl == '' then return redis.pcall('SET', key, value) end
  return redis.pcall('SET', key, value, 'PX', ttl)
end`;

const script = (body: string): string => `${HELPERS}${body}`.replace(/\n\s*/g, ' ');

/** In place of a ttl: remove the key. */
export const REMOVE = 'remove';

/** Answers each key's value and remaining milliseconds. */
export const READ = script(`
local answers = {}
for i, key in ipairs(KEYS) do answers[i] = { read(key) or 0, redis.call('PTTL', key) } end
return answers`);

/** Takes a value and a ttl for each key. If Redis refuses one, no older value is left behind. */
export const SET = script(`
for i, key in ipairs(KEYS) do
  local value, ttl = ARGV[2 * i - 1], ARGV[2 * i]
  if ttl == '${REMOVE}' then
    redis.call('DEL', key)
  else
    local reply = write(key, value, ttl)
    if reply.err then
      redis.call('DEL', unpack(KEYS))
      return reply
    end
  end
end
return {}`);

/** Takes for each key whether something is expected, what, a value and a ttl. Answers 1 or 0 for each. */
export const SWAP = script(`
local swapped = {}
for i, key in ipairs(KEYS) do
  local expected, value, ttl = ARGV[4 * i - 3] == '1' and ARGV[4 * i - 2], ARGV[4 * i - 1], ARGV[4 * i]
  swapped[i] = read(key) == expected and 1 or 0
  if swapped[i] == 1 and ttl == '${REMOVE}' then
    redis.call('DEL', key)
  elseif swapped[i] == 1 then
    local reply = write(key, value, ttl)
    if reply.err then return reply end
  end
end
return swapped`);

/** A full Redis lets a script write once it has begun with a DEL, so invalidations are still counted. */
export const INCREMENT = script(`
local digits = read(KEYS[1])
local count = digits and #digits <= 16 and digits:match('^%d+$') and tonumber(digits)
if not count or count >= 2 ^ 53 - 1 then count = tonumber(ARGV[1]) end
local sum = string.format('%.0f', count + 1)
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], sum)
return sum`);
