# Used together with compose.yaml, this file turns on TLS and failover. Run the service `keys` once first:
#
#   export COMPOSE_FILE=deploy/compose.yaml:deploy/compose.tls.yaml
#   docker compose run --rm keys
#   docker compose up --build --exit-code-from client
#
# All the containers see all the keys, which is acceptable only in a demo.

x-environment: &environment
  LOCKSTEP_PROFILE: /etc/lockstep/bank/clients/admin/profile.toml
  LOCKSTEP_ENDPOINT: 127.0.0.1:7100
  LOCKSTEP_SIMULATED_DELAY: 100ms

x-replica: &replica
  environment: *environment
  volumes: ["bank:/etc/lockstep/bank:ro"]

services:
  keys:
    profiles: [set-up]
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        BUILDER: ${BUILDER:-rust:1.95-bookworm}
    command: >-
      init /etc/lockstep/bank --tls --failover 1s --data-dir /var/lib/lockstep
      --replica sf=sf:7100 --replica ny=ny:7100 --replica ldn=ldn:7100
    volumes: ["bank:/etc/lockstep/bank"]
  sf:
    <<: *replica
    command: [serve, --config, /etc/lockstep/bank/sf/lockstep.toml]
  ny:
    <<: *replica
    command: [serve, --config, /etc/lockstep/bank/ny/lockstep.toml]
  ldn:
    <<: *replica
    command: [serve, --config, /etc/lockstep/bank/ldn/lockstep.toml]
  client:
    environment:
      LOCKSTEP_PROFILE: /etc/lockstep/bank/clients/admin/profile.toml
    volumes: ["bank:/etc/lockstep/bank:ro"]

volumes:
  bank:
