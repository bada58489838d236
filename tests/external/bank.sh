#!/usr/bin/env bash
# Imports a bank's history at three sites at once, accrues it month by month, and compares every accrual
# of every account with the model in Python's fractions.
#
#   tests/external/bank.sh FOLDER
#
# FOLDER has accounts.csv, which opens accounts in one currency of two places whose names begin with `cz-`.
# Its updates-1.csv to updates-3.csv have deposits and withdrawals, whose memos begin with their dates.
set -euo pipefail
folder=$(realpath "$1")
cd "$(dirname "$0")/../.."
source tests/cluster.sh

sites=(sf ny ldn)
init "${sites[@]}"
start "${sites[@]}"
at sf import "$folder/accounts.csv"
imports=()
for number in 1 2 3; do
    at "${sites[number - 1]}" import "$folder/updates-$number.csv" --map date=memo &
    imports+=($!)
done
for import in "${imports[@]}"; do wait "$import"; done

# The model says which commands to run, and the sites take turns.
turn=0
while read -ra words; do
    at "${sites[turn++ % 3]}" "${words[@]}" >/dev/null
done < <(python3 tests/external/bank.py commands "$folder")
at ny export --format csv >"$work/books.csv"
python3 tests/external/bank.py check "$folder" <"$work/books.csv"

sed '0,/,accrue,applied,cz-/s//,deposit,applied,cz-/' "$work/books.csv" |
    python3 tests/external/bank.py check "$folder" 2>/dev/null && exit 1
echo "and a missing accrual is noticed"
