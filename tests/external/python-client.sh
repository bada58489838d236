#!/usr/bin/env bash
# Generates the Python stubs, type-checks the example, and runs it twice against a real replica.
# Needs the packages in .ci/requirements.txt.
set -euo pipefail
cd "$(dirname "$0")/../.."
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
# The memo is long because grpcio compresses a message only if that makes it smaller.
PYTHONPATH=$work python - "${endpoints[sf]}" <<'END'
import sys, grpc
from lockstep.v1 import ledger_pb2, ledger_pb2_grpc, update_pb2
for way in grpc.Compression.Gzip, grpc.Compression.Deflate:
    update = update_pb2.Update(id=way.name, memo="x" * 500, deposit=update_pb2.Deposit(account="wallet", amount="1"))
    ledger = ledger_pb2_grpc.LedgerServiceStub(grpc.insecure_channel(sys.argv[1], compression=way))
    ledger.Submit(ledger_pb2.SubmitRequest(update=update), timeout=60)
END
diff <(echo "202.00 USD") <(at sf balance wallet)
echo "the Python client made its deposits"
