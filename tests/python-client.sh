#!/usr/bin/env bash
# Generates the Python stubs, type-checks the example, and runs it twice against a real replica.
# Needs the packages in .ci/requirements.txt.
set -euo pipefail
cd "$(dirname "$0")/.."
source tests/cluster.sh

python -m grpc_tools.protoc -I proto --python_out="$work" --pyi_out="$work" \
    --grpc_python_out="$work" proto/lockstep/v1/*.proto
MYPYPATH=$work mypy --config-file .ci/mypy.ini --cache-dir "$work/cache" docs/examples/deposit.py

init sf
start sf
at sf accounts >/dev/null
for expected in "wallet has 100.00 USD" "wallet has 200.00 USD"; do
    diff <(echo "$expected") <(PYTHONPATH=$work python docs/examples/deposit.py "${endpoints[sf]}")
done
echo "the Python client made its deposits"
