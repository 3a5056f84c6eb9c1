const { existsSync, readdirSync } = require('node:fs');
const { delimiter, join } = require('node:path');

/** What each kind of test needs. `url` names a variable that points at a running server instead. */
const NEEDS = {
  redis: { programs: ['redis-server'], debian: 'redis-server', url: 'TEST_REDIS_URL' },
  // Tests that kill, freeze or cluster a server need their own.
  'redis-server': { programs: ['redis-server'], debian: 'redis-server' },
  'redis-sentinel': { programs: ['redis-server', 'redis-sentinel'], debian: 'redis-sentinel' },
  memcached: { programs: ['memcached'], debian: 'memcached', url: 'TEST_MEMCACHED_URL' },
  'memcached-server': { programs: ['memcached'], debian: 'memcached' },
  postgres: { programs: ['initdb', 'postgres'], debian: 'postgresql', url: 'TEST_POSTGRES_URL' },
  pgbouncer: { programs: ['pgbouncer'], debian: 'pgbouncer' },
  mariadb: {
    programs: ['mariadb-install-db', 'mariadbd'],
    debian: 'mariadb-server',
    url: 'TEST_MARIADB_URL',
  },
  mongodb: {
    programs: ['mongod'],
    install: 'micromamba create -y -p .tools/mongodb -c conda-forge mongodb',
    url: 'TEST_MONGODB_URL',
  },
  varnish: { programs: ['varnishd'], debian: 'varnish varnish-modules' },
  sqlite: { programs: [] },
  chromium: { programs: ['chromium'], debian: 'chromium' },
  bun: { programs: ['bun'], install: 'npm install --prefix .tools --no-save bun@1.5' },
  curl: { programs: ['curl'], debian: 'curl' },
};

const ALIASES = { chromium: ['chromium', 'chromium-browser', 'google-chrome'] };
const TOOLS = ['node_modules/.bin', 'mongodb/bin'].map((path) => join(__dirname, '../../.tools', path));
const POSTGRES_HOME = '/usr/lib/postgresql';

function searchPath() {
  const versions = existsSync(POSTGRES_HOME) ? readdirSync(POSTGRES_HOME).sort((a, b) => b - a) : [];
  const postgres = versions.map((version) => join(POSTGRES_HOME, version, 'bin'));
  return [...(process.env.PATH ?? '').split(delimiter), ...TOOLS, '/usr/sbin', ...postgres];
}

function findProgram(name) {
  const candidates = (ALIASES[name] ?? [name]).flatMap((alias) =>
    searchPath().map((path) => join(path, alias)),
  );
  return candidates.find((path) => existsSync(path));
}

const urlFor = (need) => (NEEDS[need].url ? process.env[NEEDS[need].url] : undefined);

/** How to get what is needed, or `undefined` if it is there. */
function adviceFor(need) {
  const { programs, debian, url, install = `apt-get install ${debian}` } = NEEDS[need];
  if (urlFor(need) || programs.every(findProgram)) return undefined;
  return `${need} is missing: ${install}${url ? `, or set ${url}` : ''}`;
}

/** `describe`, for a suite that needs servers. Where one is missing it is skipped; in CI it fails. */
function describeWith(needs, title, body) {
  const advice = [needs].flat().map(adviceFor).filter(Boolean).join('; ');
  if (!advice) return describe(title, body);
  if (process.env.CI === 'true') {
    return test(title, () => {
      throw new Error(advice);
    });
  }
  process.stderr.write(`Skipped "${title}": ${advice}\n`);
  return describe.skip(title, body);
}

module.exports = { NEEDS, adviceFor, describeWith, findProgram, urlFor };
