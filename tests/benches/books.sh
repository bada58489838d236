#!/usr/bin/env bash
# Measures an interest run and statement pages on one replica, through the command line.
#
#   tests/benches/books.sh [ACCOUNTS [UPDATES]]
set -euo pipefail
cd "$(dirname "$0")/../.."
BINARY=${BINARY:-target/release/lockstep}
source tests/cluster.sh
accounts=${1:-1000000}
updates=${2:-10000000}

mib() {
    awk -v key="$1:" '$1 == key { print int($2 / 1024) }' "/proc/${processes[sf]}/status"
}

measure() {
    local began=${EPOCHREALTIME/./} lines
    lines=$(at sf "$@" 2>/dev/null | wc -l)
    echo "$*: $lines lines in $(((${EPOCHREALTIME/./} - began) / 1000)) ms"
}

restart() {
    stop sf
    start sf
    at sf balance @cash:USD >/dev/null
}

init sf
start sf
awk -v count="$accounts" 'BEGIN {
    print "kind,account,currency,amount"
    for (n = 0; n < count; n++) printf "open,a%d,USD,\ndeposit,a%d,,%d.25\n", n, n, 100 + n % 5000
}' | at sf import -
restart
before=$(mib VmRSS)
stamp=$(stat --format %y "$work/sf/data/index/ledger/checkpoint")
measure interest-run 0.25% --period may --currency USD
measure deposit a0 1
# The interest run triggers a checkpoint, which writes its postings to the index. Wait for that.
for _ in {1..300}; do [[ $(stat --format %y "$work/sf/data/index/ledger/checkpoint") == "$stamp" ]] && sleep 0.1; done
echo "$accounts accounts: $before MiB before the run, and a peak of $(mib VmHWM) MiB"
stop sf

rm -r "$work/sf"
init sf
start sf
# Every other transfer is from a0, and the account `rare` is in one of each 50,000.
awk -v count="$updates" 'BEGIN {
    print "id,kind,account,to,amount,currency,overdraft\no,open,rare,,,USD,"
    for (n = 0; n < 10000; n++) print "o" n ",open,a" n ",,,USD,unlimited"
    for (n = 0; n < count; n++)
        printf "%012d,transfer,a%d,%s,1.25,,\n", n, n % 2 ? 0 : 1 + n % 4999, n % 50000 ? "a" (5000 + n % 4993) : "rare"
}' | at sf import -
echo "$updates updates: a peak of $(mib VmHWM) MiB, and $(du -sm "$work/sf/data" | cut -f 1) MiB on disk"
restart
measure status
for account in a0 a7 rare; do
    measure statement $account --limit 100 --json
    measure statement $account --limit 100 --json --newest-first
    measure statement $account --limit 100 --json --from $((updates / 2))
    measure balance $account --at-index $((updates / 3))
done
measure balance a7 --at-time "$(date --utc --date '20 seconds ago' +%FT%TZ)"
echo "after a restart and these reads: a peak of $(mib VmHWM) MiB"
