#!/usr/bin/env bash
# Cuts one of three containers off its network, writes at the others, reconnects it under a new IP
# address, and checks that all end with one digest.
#
#   docker build -f deploy/Dockerfile -t lockstep . && tests/external/partition.sh lockstep
set -euo pipefail

image=${1:-lockstep}
network=lockstep-partition-$$
declare -A containers
trap 'docker rm --force --volumes "${containers[@]}" >/dev/null; docker network rm "$network" >/dev/null' EXIT
docker network create --internal "$network" >/dev/null

start() {
    containers[$1]=$(docker run --detach --network "$network" --network-alias "$1" --env LOCKSTEP_NAME="$1" \
        --env LOCKSTEP_FAILOVER=500ms --env LOCKSTEP_SIMULATED_DELAY=0s "$image" serve --config /etc/lockstep/demo.toml)
}

at() {
    docker exec "${containers[$1]}" /usr/bin/lockstep --timeout "${patience:-60s}" "${@:2}"
}

address() {
    docker inspect --format '{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}' "${containers[$1]}"
}

for name in sf ny ldn; do start $name; done
at ldn open alice --currency USD
before=$(address ldn)

docker network disconnect "$network" "${containers[ldn]}"
at sf deposit alice 100
at ny interest alice 1%
patience=2s at ldn deposit alice 5 --id stranded && exit 1
diff <(echo "0.00 USD") <(at ldn balance alice --stale)

# An idle container takes the old address.
containers[idle]=$(docker run --detach --interactive --network "$network" "$image" import -)
docker network connect --alias ldn "$network" "${containers[ldn]}"
echo "ldn was at $before, and is now at $(address ldn)"
[[ $(address ldn) != "$before" ]]

at ldn deposit alice 5 --id stranded
for name in sf ny ldn; do
    diff <(echo "106.00 USD") <(at $name balance alice)
    at $name status | grep '^digest'
done | uniq -c | grep '^ *3 '
