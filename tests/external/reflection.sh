#!/usr/bin/env bash
# Checks that a stock gRPC client can find the API by reflection and call it over TLS, once with a
# certificate and once with a token.
# Needs the packages in .ci/requirements.txt.
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

mypy --config-file .ci/mypy.ini --cache-dir "$work/cache" docs/examples/reflect.py
tls=yes init sf
"$lockstep" access grant "$work" teller --role write --token &>/dev/null
start sf
at sf accounts >/dev/null
for client in admin teller; do
    diff <(echo OUTCOME_APPLIED) <(python docs/examples/reflect.py "${endpoints[sf]}" "$work/clients/$client")
    diff <(echo "0.00 USD") <(at sf balance $client)
done
echo "the API was found and called through reflection"
