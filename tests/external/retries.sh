#!/usr/bin/env bash
# Checks from Python that the service config makes a standard gRPC client carry on while a replica is killed.
# Needs the packages in .ci/requirements.txt.
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

python -m grpc_tools.protoc -I proto --python_out="$work" --pyi_out="$work" --grpc_python_out="$work" proto/lockstep/v1/*.proto
export LOCKSTEP_FAILOVER=500ms
init sf ny ldn
start sf ny ldn
at sf open a --currency USD >/dev/null
pay() {
    PYTHONPATH=$work python tests/external/retries.py "$1" "${processes[sf]}" "${endpoints[sf]},${endpoints[ny]},${endpoints[ldn]}"
}
is_ready() { [[ $(status_of "$1" ready) == true ]]; }

await is_ready ny && await is_ready ldn
pay proto/service-config.json
await_exit sf || true
diff <(echo "400.00 USD") <(at ny balance a)

# The negative control: with no retries, the calls that the replica has when it dies must fail.
start sf
await is_ready sf
echo '{}' >"$work/plain.json"
pay "$work/plain.json" 2>"$work/control.log" && exit 1
grep -q UNAVAILABLE "$work/control.log"
echo "a standard client makes each deposit once while a replica dies"
