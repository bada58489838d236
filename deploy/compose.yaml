# Three replicas, and a client that races two updates and exits 0 only if the replicas agree:
#
#   docker compose -f deploy/compose.yaml up --build --exit-code-from client
#
# The client ports and the consoles are published on loopback only, since they have no TLS.

x-build: &build
  context: ..
  dockerfile: deploy/Dockerfile
  args:
    BUILDER: ${BUILDER:-rust:1.95-bookworm}

x-replica: &replica
  build: *build
  command: [serve, --config, /etc/lockstep/demo.toml]
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  healthcheck:
    test: [CMD, /usr/bin/lockstep, status, --ready, --timeout, 1s]
    interval: 2s
    timeout: 3s
    start_period: 60s

services:
  sf:
    <<: *replica
    environment: { LOCKSTEP_NAME: sf }
    ports: ["127.0.0.1:7100:7100", "127.0.0.1:7102:7102"]
    volumes: ["sf:/var/lib/lockstep"]
  ny:
    <<: *replica
    environment: { LOCKSTEP_NAME: ny }
    ports: ["127.0.0.1:7200:7100", "127.0.0.1:7202:7102"]
    volumes: ["ny:/var/lib/lockstep"]
  ldn:
    <<: *replica
    environment: { LOCKSTEP_NAME: ldn }
    ports: ["127.0.0.1:7300:7100", "127.0.0.1:7302:7102"]
    volumes: ["ldn:/var/lib/lockstep"]
  client:
    build: *build
    command: [demo, --on, "sf:7100,ny:7100,ldn:7100"]
    environment: { LOCKSTEP_ENDPOINT: "sf:7100,ny:7100,ldn:7100" }
    depends_on:
      sf: { condition: service_healthy }
      ny: { condition: service_healthy }
      ldn: { condition: service_healthy }

volumes:
  sf:
  ny:
  ldn:
