#!/usr/bin/env bash
# Generates the Python stubs, type-checks the example, and runs it twice against a real replica.
# Needs target/debug/lockstep, and the packages in .ci/requirements.txt.
set -euo pipefail
cd "$(dirname "$0")/.."

lockstep=${1:-target/debug/lockstep}
work=$(mktemp -d)
trap 'kill "${replica:-}" 2>/dev/null || true; wait; rm -rf "$work"' EXIT

python -m grpc_tools.protoc -I proto --python_out="$work" --pyi_out="$work" \
    --grpc_python_out="$work" proto/lockstep/v1/*.proto
MYPYPATH=$work mypy --config-file .ci/mypy.ini --cache-dir "$work/cache" docs/examples/deposit.py

# A loopback address made from this process's id is one that nobody else listens on.
endpoint="127.$((64 + ($$ >> 16))).$((($$ >> 8) & 255)).$(($$ & 255)):19000"
"$lockstep" init "$work" --replica "sf=$endpoint" >/dev/null
"$lockstep" serve --config "$work/sf/lockstep.toml" &
replica=$!
"$lockstep" accounts --endpoint "$endpoint" --timeout 60s >/dev/null

for expected in "wallet has 100.00 USD" "wallet has 200.00 USD"; do
    diff <(echo "$expected") <(PYTHONPATH=$work python docs/examples/deposit.py "$endpoint")
done
echo "the Python client made its deposits"
