#!/usr/bin/env bash
# Keeps an encrypted archive in a real S3 server, loses the whole cluster, and restores it. Needs SeaweedFS, age,
# zstd, curl and jq, and root or unprivileged user namespaces.
set -euo pipefail
cd "$(dirname "$0")/../.."
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --map-root-user tests/external/s3.sh --inside
fi
ip link set lo up
source tests/cluster.sh
source tests/s3.sh

start_s3 127.0.0.1
init sf ny ldn
start sf ny ldn
age-keygen -o "$work/key" 2>/dev/null
readonly url="s3://bank/my ledger" object=bank/my%20ledger/parts/000/000/000
add=(backup --to "$url" --recipient "$(age-keygen -y "$work/key")")
verify=("$lockstep" verify --backup "$url" --identity "$work/key")
has_entries() {
    [[ $("${verify[@]}" --json | jq .applied) == "$1" ]]
}

at sf open a --currency USD >/dev/null
fails 2 "there is no archive" "${verify[@]}"
fails 2 "no such bucket" at sf backup --to s3://none
AWS_SECRET_ACCESS_KEY=wrong fails 1 "403 Forbidden" at sf "${add[@]}"
AWS_ACCESS_KEY_ID='' HOME=$work fails 2 "there are no AWS credentials" at sf "${add[@]}"

# The keys and the endpoint may come from the files of the AWS tools.
mkdir "$work/.aws"
printf '[ledger]\naws_access_key_id = %s\naws_secret_access_key = %s\n' "$AWS_ACCESS_KEY_ID" "$AWS_SECRET_ACCESS_KEY" >"$work/.aws/credentials"
printf '[profile ledger]\nendpoint_url = %s\n' "$AWS_ENDPOINT_URL" >"$work/.aws/config"
AWS_ACCESS_KEY_ID='' AWS_SECRET_ACCESS_KEY='' AWS_ENDPOINT_URL='' AWS_PROFILE=ledger HOME=$work at sf "${add[@]}"
# A part is what format.md says.
s3_request $object/001 | tail -c +249 | age --decrypt --identity "$work/key" | zstd --decompress | grep --quiet ^LOCKSBAK

# Of several writers, one stores each part.
for _ in 1 2 3; do
    at sf deposit a 1 >/dev/null
    diff <(echo 1) <({ for name in sf ny ldn sf; do at $name "${add[@]}" --json & done; wait; } | jq --slurp 'map(.parts) | add')
done

# A follower waits out a server that is away.
"$lockstep" --endpoint "${endpoints[ldn]}" "${add[@]}" --follow 2>"$work/follow.log" &
processes[follow]=$!
await grep "is up to date" "$work/follow.log"
kill -STOP "${processes[s3]}"
at sf deposit a 100 >/dev/null
kill_now s3
await grep "may fall behind" "$work/follow.log"
start_s3 127.0.0.1
at ny withdraw a 103 --id mistake >/dev/null
await has_entries 6

digest=$(status_of sf digest)
for name in follow sf ny ldn; do kill_now $name; done
restore() {
    rm -r "${work:?}"/{sf,ny,ldn}
    "$lockstep" restore "$url" "$work" --identity "$work/key" "$@" \
        --replica "sf=${endpoints[sf]}" --replica "ny=${endpoints[ny]}" --replica "ldn=${endpoints[ldn]}" >/dev/null
    start sf ny ldn
}
restore
diff <(echo "0.00 USD $digest") <(echo "$(at ny balance a) $(status_of ny digest)")
fails 1 "another history" at sf "${add[@]}"
for name in sf ny ldn; do kill_now $name; done
restore --to-index 5
diff <(echo "103.00 USD") <(at ldn balance a)

s3_request $object/003 --request DELETE
fails 1 "$url/parts/000/000/000/003 is missing" "${verify[@]}"
echo "an archive in S3 has outlasted its cluster"
