const { execFile } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { promisify } = require('node:util');
const knex = require('knex');
const BetterSqlite = require('knex/lib/dialects/better-sqlite3');
const { findProgram, urlFor } = require('./programs');
const { HOST, launch, onFreePort, scratchDirectory, unprivileged } = require('./server-process');

const DIALECTS = ['postgres', 'mariadb', 'sqlite'];
const run = promisify(execFile);

/** libsql has better-sqlite3's interface, and needs no compiler. */
class Libsql extends BetterSqlite {
  _driver() {
    return require('libsql');
  }
}

async function startPostgres(durable) {
  const owner = unprivileged();
  const { path, remove } = scratchDirectory(owner);
  const options = { ...owner, cwd: path };
  const data = ['-D', join(path, 'data')];
  await run(
    findProgram('initdb'),
    [...data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '-N'],
    options,
  );
  return onFreePort(async (port) => {
    const args = [...data, '-h', HOST, '-p', String(port), '-k', path, ...(durable ? [] : ['-F'])];
    const { stop } = await launch('postgres', args, {
      ...options,
      ready: /ready to accept/,
      stopSignal: 'SIGQUIT',
    });
    return { url: `postgres://postgres@${HOST}:${port}/postgres`, stop: () => stop().finally(remove) };
  });
}

async function startMariadb(durable) {
  const owner = unprivileged();
  const { path, remove } = scratchDirectory(owner);
  const options = { ...owner, cwd: path };
  const common = [
    '--no-defaults',
    `--datadir=${path}/data`,
    `--tmpdir=${path}`,
    '--innodb-log-file-size=16M',
  ];
  const setUp = ['--auth-root-authentication-method=normal', '--skip-test-db'];
  await run(findProgram('mariadb-install-db'), [...common, ...setUp], options);
  return onFreePort(async (port) => {
    const network = [`--bind-address=${HOST}`, `--port=${port}`, `--socket=${path}/socket`];
    const args = [
      ...common,
      ...network,
      `--innodb-flush-log-at-trx-commit=${durable ? 1 : 0}`,
      '--character-set-server=utf8mb4',
    ];
    const { stop } = await launch('mariadbd', args, { ...options, ready: /ready for connections/ });
    return { url: `mysql://root@${HOST}:${port}/mysql`, stop: () => stop().finally(remove) };
  });
}

/** PgBouncer in transaction mode, in front of a database that `create()` described. */
function startPgbouncer({ dialect, connection }, settings = '') {
  const owner = unprivileged();
  const { path, remove } = scratchDirectory(owner);
  const url = new URL(connection);
  writeFileSync(join(path, 'users'), `"${url.username}" "${url.password}"\n`);
  return onFreePort(async (port) => {
    const lines = ['[databases]', `* = host=${url.hostname} port=${url.port || 5432}`, '[pgbouncer]'];
    lines.push(`listen_addr=${HOST}`, `listen_port=${port}`, 'unix_socket_dir=', 'pool_mode=transaction');
    lines.push('auth_type=trust', `auth_file=${path}/users`, settings, '');
    writeFileSync(join(path, 'ini'), lines.join('\n'));
    const { stop } = await launch('pgbouncer', [join(path, 'ini')], { ...owner, ready: /process up/ });
    const place = { dialect, connection: Object.assign(new URL(url), { host: `${HOST}:${port}` }).href };
    return { place, stop: () => stop().finally(remove) };
  });
}

/** Opens a database that `create()` described. The description is JSON, so a child process can use it. */
function connect({ dialect, connection }, config = {}) {
  if (dialect === 'sqlite') return knex({ client: Libsql, connection, useNullAsDefault: true, ...config });
  return knex({ client: dialect === 'postgres' ? 'pg' : 'mysql2', connection, ...config });
}

const uniqueName = () => `x_cache_test_${randomBytes(6).toString('hex')}`;

/**
 * A server of one of `DIALECTS`. `create()` describes a new empty database; `stop()` removes them all.
 * Only a `durable` one flushes its commits to disk.
 */
async function startDatabase(dialect, { durable = false } = {}) {
  if (dialect === 'sqlite') {
    const { path, remove } = scratchDirectory();
    const create = async () => ({ dialect, connection: { filename: join(path, `${uniqueName()}.db`) } });
    return { create, stop: async () => remove() };
  }
  const given = urlFor(dialect);
  const server = given
    ? { url: given }
    : await (dialect === 'postgres' ? startPostgres : startMariadb)(durable);
  const admin = connect({ dialect, connection: server.url }, { pool: { min: 0, max: 1 } });
  const names = [];
  return {
    async create() {
      const name = uniqueName();
      await admin.raw('create database ??', [name]);
      names.push(name);
      return { dialect, connection: Object.assign(new URL(server.url), { pathname: name }).href };
    },
    async stop() {
      for (const name of given ? names.toReversed() : []) await admin.raw('drop database ??', [name]);
      await admin.destroy();
      await server.stop?.();
    },
  };
}

module.exports = { DIALECTS, connect, startDatabase, startPgbouncer };
