#!/usr/bin/env bash
# Exports a ledger with every kind of update and with awkward names. hledger then checks the journal,
# and its balances are compared with ours. Any FILEs are imported first. Needs hledger and Python.
#
#   tests/external/hledger.sh [FILE...]
set -euo pipefail
# shellcheck source=tests/cluster.sh
source "$(dirname "$0")/../cluster.sh"
export LC_ALL=C.UTF-8

init sf
start sf
for file in "$@"; do at sf import "$file"; done
{
    names=("a" "a:b" "a:" ":a" "a::b" "a b" "a  b" "a%20b" $'a\u3000b' $'c\u00a0d' "(a)" "[a]" "*a" "!a" "#a" ";a" "a;b" "a=b" "東京")
    for name in "${names[@]}"; do
        at sf open "$name" --currency KWD
        at sf deposit "$name" 1.000 --memo $'date:x; |\n2026-01-01 [1/2]'
    done
    at sf open points --currency P2P --scale 18 --overdraft unlimited
    at sf open miles --currency P2P --scale 18
    at sf transact points=-0.000000000000000001 miles=0.000000000000000001 a=-0.5 a:b=0.75 a=-0.25 --id swap
    at sf reverse swap
    at sf hold a 0.5 --to a:b --id first
    at sf hold a 0.5 --id second
    at sf capture first 0.125
    at sf withdraw a 1 2>/dev/null && exit 1
    for currency in $(at sf accounts | awk '/^@cash/ { print $4 }'); do
        at sf interest-run 1.25% --period may --currency "$currency" --id "may-$currency"
        at sf interest-run 0.5% --period june --currency "$currency"
    done
    at sf reverse may-KWD
    at sf atomic "deposit a 9" "split a 3 a:b=50% a:=0.001 :a=rest" --id group \
        --tag date=never --tag 'a, date:b=[1/2], date:c'
    at sf refund group 1.001 --force
    at sf sweep a:b a --leave 0.5
    at sf deposit a 700 --date 2024-01-15
    at sf transfer a a:b 200 --date 2024-01-01
    at sf deposit a:b 30 --date 2199-01-01
    at sf plan savings --from 2024-01-01 --rate 5% --overdraft-rate 12%
    at sf enrol savings --from 2024-01-01 --prefix a
    at sf accrue savings --through 2024-01-31
} >/dev/null

at sf export --format hledger >"$work/books.journal"
hledger -f "$work/books.journal" check ordereddates
at sf accounts --json >"$work/ours.jsonl"
hledger -f "$work/books.journal" balance --flat --no-total --output-format csv >"$work/theirs.csv"
python3 "$(dirname "$0")/same_balances.py" "$work/ours.jsonl" "$work/theirs.csv"

# The second date of a transaction is its value date.
for name in a a:b @cash:KWD @interest:KWD; do at sf balance "$name" --on 2024-01-31 --json; done >"$work/ours.jsonl"
hledger -f "$work/books.journal" balance --date2 --end 2024-02-01 --flat --no-total --output-format csv KWD '^a$' '^a:b$' >"$work/theirs.csv"
python3 "$(dirname "$0")/same_balances.py" "$work/ours.jsonl" "$work/theirs.csv"

# hledger must notice a balance assertion that is off by the smallest unit.
sed -i '0,/= 1\.000 KWD/s//= 1.001 KWD/' "$work/books.journal"
hledger -f "$work/books.journal" check 2>/dev/null && exit 1
echo "hledger accepts the journal, and not a wrong one"
