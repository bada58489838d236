#!/usr/bin/env bash
# Starts one of three replicas with its clock an hour fast. The reported offset must be within its
# error bound, and nothing may expire early. Then all three clocks are fast for one update, and holds
# must still end afterwards.
# Needs libfaketime, curl and jq, and a binary that is not static.
set -euo pipefail
# shellcheck source=tests/cluster.sh
source "$(dirname "$0")/../cluster.sh"

init sf ny ldn
start sf ny
at_fast_clock() {
    LD_PRELOAD=$(echo /usr/lib/*/faketime/libfaketime.so.1) FAKETIME=+1h FAKETIME_DONT_FAKE_MONOTONIC=1 "$@"
}
at_fast_clock start ldn

at ldn open alice --currency USD
at ldn deposit alice 100
for name in sf ldn; do at $name hold alice 10 --expires-in 30m --id "lasting-$name"; done
at ldn hold alice 10 --expires-in 1s --id brief

# The fast replica restarts while the holds are open and a lease is running.
at sf lock job --lease 30m -- sh -c "echo \$LOCKSTEP_FENCE >'$work/fence'; until [ ! -e '$work/fence' ]; do sleep 0.1; done" &
holder=$!
until [[ -s $work/fence ]]; do kill -0 $holder && sleep 0.1; done
kill_now ldn
at_fast_clock start ldn
at ldn deposit alice 1 --fence "$(<"$work/fence")"
rm "$work/fence"
wait $holder
for name in sf ldn; do at ldn capture "lasting-$name"; done
await at ny lookup @expire:3

at sf log --json | jq --exit-status --slurp '
    def seconds: .[:19] + "Z" | fromdate;
    all(.[]; (.time | seconds) <= now + 5)
    and (map(select(.id == "brief"))[0].expires <= map(select(.kind == "expire"))[0].time)
    and (map(select(.kind == "expire" or .kind == "lapse")) | length == 1)' >/dev/null

# Checks that replica $1 measures the clock of replica $2 as $3 seconds ahead.
measures() {
    at "$1" status --json | jq --exit-status --arg peer "$2" --argjson truth "$(($3 * 1000000))" '
        .peers[] | select(.name == $peer) | .clock
        | ((.offset_us - $truth | fabs) <= .error_us) and .skewed == ($truth != 0)'
}
await measures sf ldn 3600
await measures ldn ny -3600
await measures sf ny 0
measures sf ldn 3590 >/dev/null && exit 1
at sf status | grep "clock of ldn .*warning"
at ldn status | grep "own clock *corrected by -3"
grep "ldn's clock is .* ahead of this one" "$work/sf.log"
curl --silent --fail --noproxy '*' "$(web sf)/metrics" | grep '^lockstep_peer_clock_offset_seconds{peer="ldn"} 3[56]'

for name in sf ny ldn; do
    at $name balance alice >/dev/null
    status_of $name digest
done | uniq -c | grep '^ *3 '
echo "a clock that is an hour fast is measured and outvoted"

for name in sf ny ldn; do stop $name; done
at_fast_clock start sf ny ldn
at sf deposit alice 1
for name in sf ny ldn; do stop $name; done
start sf ny ldn
at sf hold alice 10 --expires-in 1s
await at ny lookup @expire:4
at sf status | grep "ledger's time *59m.* ahead of the clocks"
grep "the ledger's time is .* ahead of the clocks" "$work/sf.log"
curl --silent --fail --noproxy '*' "$(web sf)/metrics" | grep '^lockstep_time_ahead_seconds 3[56]'
echo "a ledger that is ahead of its clocks says so, and holds still end"
