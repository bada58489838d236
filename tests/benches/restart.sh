#!/usr/bin/env bash
# Measures restart time and memory as history grows: three replicas, transfers among 10,000
# accounts under random 32-character ids. The arguments are the sizes to measure at, in millions.
set -euo pipefail
cd "$(dirname "$0")/../.."
BINARY=${BINARY:-target/release/lockstep}
source tests/cluster.sh

peak_mib() {
    awk '/VmHWM/ { print int($2 / 1024) }' "/proc/${processes[$1]}/status"
}

# Kills ny, and prints the milliseconds from its start until it answers a linearizable read.
restart() {
    kill_now ny
    local began=${EPOCHREALTIME/./}
    start ny
    until patience=20ms at ny balance a0 --stale &>/dev/null; do kill -0 "${processes[ny]}"; done
    at ny balance a0 >/dev/null
    times+=($(((${EPOCHREALTIME/./} - began) / 1000)))
}

init sf ny ldn
start sf ny ldn
awk 'BEGIN {
    print "kind,account,currency,overdraft"
    for (n = 0; n < 10000; n++) print "open,a" n ",USD,unlimited"
}' | at sf import - >/dev/null

done_so_far=0
for millions in "$@"; do
    for (( ; done_so_far < millions; done_so_far++)); do
        awk -v seed=$done_so_far 'BEGIN {
            srand(seed + 1)
            print "id,kind,account,to,amount"
            for (n = 0; n < 1000000; n++) {
                for (part = 0; part < 4; part++) printf "%08x", rand() * 2147483647
                from = int(rand() * 10000)
                printf ",transfer,a%d,a%d,1.25\n", from, (from + 1 + int(rand() * 9999)) % 10000
            }
        }' | at sf import - >&2
    done
    under_load="$(peak_mib sf) $(peak_mib ny) $(peak_mib ldn)"
    times=()
    for _ in 1 2 3; do restart; done
    echo "$(status_of ny applied) updates: restarts ${times[*]} ms; peak MiB under load $under_load," \
        "after a restart $(peak_mib ny); $(du -sm "$work/ny/data" | cut -f1) MiB on disk"
done
