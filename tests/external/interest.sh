#!/usr/bin/env bash
# Pays interest on a real replica in generated cases, and checks each result against Python's decimal.
#
#   tests/external/interest.sh [COUNT]
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

count=${1:-100000}
init sf
start sf
python3 tests/external/interest_cases.py rows "$count" | at sf import -
at sf accounts --json | python3 tests/external/interest_cases.py check "$count"

at sf deposit a0 1 >/dev/null
at sf balance a0 --json | python3 tests/external/interest_cases.py check 1 2>/dev/null && exit 1
echo "and a wrong balance is noticed"
