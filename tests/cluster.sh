# shellcheck shell=bash
# Sourced by the scripts in external/, benches/ and fixtures/. It runs a temporary cluster in $work,
# which is removed when the script ends.
# BINARY is the path of the lockstep binary to run.

lockstep=${BINARY:-$(dirname "${BASH_SOURCE[0]}")/../target/debug/lockstep}
work=$(mktemp -d)
declare -A endpoints processes
trap 'kill -9 "${processes[@]}" 2>/dev/null || true; wait 2>/dev/null; rm -rf "$work" 2>/dev/null || true' EXIT

# Writes the files for replicas with the given names. With $tls set, the cluster has TLS, and commands
# act as its admin.
init() {
    # The loopback address is made from this process's id, so that no other test listens on it.
    local host="127.$((64 + ($$ >> 16))).$((($$ >> 8) & 255)).$(($$ & 255))" port=19000 name replicas=()
    for name in "$@"; do
        endpoints[$name]=$host:$((port += 10))
        replicas+=("--replica=$name=${endpoints[$name]}")
    done
    "$lockstep" init "$work" "${replicas[@]}" ${tls:+--tls} &>/dev/null
    [[ -z ${tls:-} ]] || export LOCKSTEP_PROFILE=$work/clients/admin/profile.toml
}

start() {
    local name
    for name in "$@"; do
        "$lockstep" serve --config "$work/$name/lockstep.toml" 2>>"$work/$name.log" &
        processes[$name]=$!
    done
}

# Waits for a replica's process to end, and gives its exit status.
await_exit() {
    local process=${processes[$1]}
    unset "processes[$1]"
    wait "$process" 2>/dev/null
}

stop() {
    kill "${processes[$1]}"
    await_exit "$1"
}

kill_now() {
    kill -9 "${processes[$1]}"
    await_exit "$1" || true
}

# Runs a client command at a replica.
at() {
    "$lockstep" --endpoint "${endpoints[$1]}" --timeout "${patience:-60s}" "${@:2}"
}

# Prints one field of a replica's status.
status_of() {
    at "$1" status --json | grep -o "\"$2\":[^,]*" | head -n 1 | cut -d: -f2 | tr -d '"'
}

# Prints the address of a replica's HTTP port.
web() {
    echo "http${tls:+s}://${endpoints[$1]%:*}:$((${endpoints[$1]#*:} + 2))"
}

# Waits for up to a minute until a command succeeds.
await() {
    local end=$((SECONDS + 60))
    until "$@" &>/dev/null; do
        ((SECONDS < end)) || { echo "it never came about that $*" >&2 && return 1; }
        sleep 0.1
    done
}

# Runs a command that must end with the given status, and say the given text.
fails() {
    local status=0 said
    said=$("${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && $said == *"$2"* ]] || { echo "wanted status $1 and '$2', and got $status: $said" >&2 && return 1; }
}
