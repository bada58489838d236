#!/usr/bin/env bash
# Fills a replica's disk, a real file system of 24 MiB with no reserve, then gives it room and checks that
# nothing was lost. It mounts in a namespace of its own, so it needs root or unprivileged user namespaces.
set -euo pipefail
cd "$(dirname "$0")/../.."
if [[ ${1:-} != --inside ]]; then
    exec unshare --mount --map-root-user tests/external/full-disk.sh --inside
fi
source tests/cluster.sh

readonly rows=60000
export LOCKSTEP_DISK_RESERVE=0B
init sf ny
mkdir "$work/ny/data"
mount -t tmpfs -o size=24m small "$work/ny/data"
start sf ny
at sf open a --currency USD >/dev/null
awk -v rows=$rows 'BEGIN {
    print "id,kind,account,amount,memo"
    for (row = 0; row < rows; row++) printf "%d,deposit,a,1,%0400d\n", row, row
}' >"$work/rows.csv"

at sf import "$work/rows.csv" &
import=$!
await_exit ny && exit 1
tail -n 1 "$work/ny.log" | grep "No space left on device"
patience=2s at sf deposit a 0.50 2>&1 | grep "waiting for ny" || ((PIPESTATUS[1] == 0))
(($(status_of sf applied) < rows))

# A start that has to rebuild the index must report the full disk and exit, however little room is left.
readonly data=$work/ny/data
rm -rf "$data/index"
for room in {4..60..8}; do
    cat /dev/zero >"$data/filler" 2>/dev/null || true
    truncate --size="-${room}K" "$data/filler"
    status=0
    timeout 60 "$lockstep" serve --config "$work/ny/lockstep.toml" 2>"$work/start.log" || status=$?
    ((status == 3))
    grep --quiet "^error: .*No space left on device" "$work/start.log"
    grep "is damaged" "$work/start.log" && exit 1
done
rm "$data/filler"

mount -o remount,size=128m "$work/ny/data"
start ny
wait $import
diff <(echo "$rows.50 USD") <(at ny balance a)
diff <(status_of sf digest) <(status_of ny digest)
stop ny
"$lockstep" verify --config "$work/ny/lockstep.toml"
umount "$work/ny/data"
