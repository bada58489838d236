#!/usr/bin/env bash
# Accrues generated histories on a real replica. An independent model in Python's fractions checks each
# result, and QuantLib the day counts. Needs the packages in .ci/requirements.txt.
#
#   tests/external/accrual.sh [COUNT]
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

init sf
start sf
at sf accounts >/dev/null
python3 tests/external/accrual.py "${endpoints[sf]}" "${1:-20000}"
stop sf
"$lockstep" verify --config "$work/sf/lockstep.toml" >/dev/null
