#!/usr/bin/env bash
# Fills three real file systems under load, down to the reserve. No replica may exit, and the load must go on by
# itself once they are enlarged. It mounts in a namespace of its own, so it needs root or unprivileged user namespaces.
#
#   tests/external/reserve.sh [MIB ROWS MEMO_BYTES]
set -euo pipefail
cd "$(dirname "$0")/../.."
if [[ ${1:-} != --inside ]]; then
    exec unshare --mount --map-root-user tests/external/reserve.sh --inside "$@"
fi
source tests/cluster.sh

readonly mib=${2:-128} rows=${3:-160000} memo=${4:-500} names=(sf ny ldn)
init "${names[@]}"
for name in "${names[@]}"; do
    mkdir "$work/$name/data"
    mount -t tmpfs -o "size=${mib}m" small "$work/$name/data"
done
start "${names[@]}"
at sf open a --currency USD >/dev/null
awk -v rows="$rows" -v format="%d,deposit,a,1,%0${memo}d\\n" 'BEGIN {
    print "id,kind,account,amount,memo"
    for (row = 0; row < rows; row++) printf format, row, row
}' >"$work/rows.csv"
patience=5m at sf import "$work/rows.csv" &
import=$!

is_refusing() {
    at "$1" status | grep "only for reads"
}
await is_refusing ny
patience=1s fails 3 "is below the reserve" at ny deposit a 0.50
curl --silent --noproxy '*' "http://${endpoints[ldn]}/v1/updates" --header 'Content-Type: application/json' \
    --data '{"id": "k", "deposit": {"account": "a", "amount": "0.50"}}' |
    jq --exit-status '[.status, .reason, .submitted] == [507, "DISK_FULL", "no"]' >/dev/null

# Reads, backups, restarts and changes of members go on.
at ldn balance a
at ny backup --to "file://$work/archive"
stop ldn
start ldn
await at ldn status --ready
at sf member add "$work" --witness "w=${endpoints[sf]%:*}:19990" &>/dev/null
at sf member remove w >/dev/null
await is_refusing ldn
(($(status_of sf applied) < rows))
df -h "$work"/{sf,ny,ldn}/data

for name in "${names[@]}"; do
    mount -o "remount,size=$((mib * 16))m" "$work/$name/data"
done
wait $import
for name in "${names[@]}"; do
    diff <(echo "$rows.00 USD") <(at "$name" balance a)
done
for name in "${names[@]}"; do
    stop "$name"
    umount "$work/$name/data"
done
echo "no replica has exited, and the load has gone on by itself"
