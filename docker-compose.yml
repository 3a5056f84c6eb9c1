# Throw-away servers for the tests and the demo, published on loopback only. The passwords are no secret.
#
#   docker compose up --wait
#   export TEST_REDIS_URL=redis://127.0.0.1:6379
#   export TEST_MEMCACHED_URL=memcached://127.0.0.1:11211
#   export TEST_POSTGRES_URL=postgres://postgres:demo@127.0.0.1:5432/postgres
#   export TEST_MARIADB_URL=mysql://root:demo@127.0.0.1:3306/mysql
#   export TEST_MONGODB_URL=mongodb://127.0.0.1:27017/?directConnection=true
#   npm test
#   REDIS_URL=$TEST_REDIS_URL npm start
#
# Varnish, on port 6081, is for trying docs/cdn.md. It needs an app that it can reach on this machine's port 3000.
# Tests that kill, freeze or cluster a server, or stand behind Varnish, start their own,
# and so need its binary on this machine.

x-health: &health
  interval: 2s
  timeout: 3s
  retries: 30

services:
  redis:
    image: redis:7-alpine
    command: ['redis-server', '--save', '', '--maxmemory', '512mb', '--maxmemory-policy', 'allkeys-lru']
    ports: ['127.0.0.1:6379:6379']
    healthcheck:
      <<: *health
      test: ['CMD-SHELL', 'redis-cli ping | grep -q PONG']

  memcached:
    image: memcached:1.6-alpine
    command: ['memcached', '--memory-limit=256']
    ports: ['127.0.0.1:11211:11211']
    healthcheck:
      <<: *health
      test: ['CMD', 'nc', '-z', '127.0.0.1', '11211']

  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_PASSWORD: demo
    ports: ['127.0.0.1:5432:5432']
    healthcheck:
      <<: *health
      # Over TCP, since the server that sets the database up listens only on its socket.
      test: ['CMD', 'pg_isready', '--host=127.0.0.1', '--username=postgres']

  mariadb:
    image: mariadb:11.4
    command: ['--character-set-server=utf8mb4']
    environment:
      MARIADB_ROOT_PASSWORD: demo
    ports: ['127.0.0.1:3306:3306']
    healthcheck:
      <<: *health
      test: ['CMD', 'healthcheck.sh', '--connect', '--innodb_initialized']

  mongodb:
    image: mongo:8
    # A replica set of one, since a lone server has no transactions. The health check starts it.
    command: ['--replSet', 'test', '--bind_ip_all']
    ports: ['127.0.0.1:27017:27017']
    healthcheck:
      <<: *health
      timeout: 10s
      test:
        - CMD
        - mongosh
        - --quiet
        - --eval
        - |
          try { rs.status() } catch { rs.initiate({ _id: 'test', members: [{ _id: 0, host: '127.0.0.1:27017' }] }) }
          quit(db.hello().isWritablePrimary ? 0 : 1)

  varnish:
    # This image has the xkey module.
    image: varnish:7.7
    extra_hosts: ['host.docker.internal:host-gateway']
    volumes: ['./packages/page-cache/varnish.vcl:/etc/varnish/x-cache.vcl:ro']
    # The app is on the host, and its purges come from the address of Docker's bridge.
    entrypoint: ['sh', '-c']
    command:
      - >-
        sed -e 's|.host = "127.0.0.1"|.host = "host.docker.internal"|'
        -e 's|"::1";|"172.16.0.0"/12; "192.168.0.0"/16;|' /etc/varnish/x-cache.vcl > /tmp/default.vcl &&
        exec varnishd -F -a :6081 -n /tmp/varnish -f /tmp/default.vcl
    ports: ['127.0.0.1:6081:6081']
    healthcheck:
      <<: *health
      test: ['CMD', 'varnishadm', '-n', '/tmp/varnish', 'ping']
