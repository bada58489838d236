# shellcheck shell=bash
# Sourced by runbooks.py. These functions stand in for a Debian host with systemd. The host's root is
# the current folder, and everything runs as one user.

sudo() {
    [[ $1 != -u ]] || shift 2
    "$@"
}

chown() {
    test -e "${@: -1}"
}

install() {
    [[ $1 != -o ]] || shift 4
    command install "$@"
}

build_package() {
    mkdir -p target && touch target/lockstep_0_all.deb
}

apt() {
    test "$1" = install -a -f "$2"
    mkdir -p etc/lockstep var/lib
}

await_exit() {
    while [[ -e pid && -e /proc/$(<pid)/exe ]]; do sleep 0.05; done
    rm -f pid
}

# As under Type=notify, this returns once the daemon serves, and fails if the daemon exits first.
start_unit() {
    local words starts
    read -ra words < <(sed -n "s|^ExecStart=/usr/bin/||; T; s| /etc/| $PWD/etc/|p" "$UNIT")
    mkdir -p var/lib/lockstep && touch journal
    starts=$(grep -c "serving clients" journal || true)
    "${words[@]}" &>>journal </dev/null &
    echo $! >pid
    until (($(grep -c "serving clients" journal) > starts)); do
        [[ -e /proc/$!/exe ]] || { tail -n 1 journal >&2 && return 1; }
        sleep 0.05
    done
}

stop_unit() {
    [[ ! -e pid ]] || kill "$(<pid)"
    await_exit
}

systemctl() {
    case $* in
        "enable --now lockstep" | "start lockstep") start_unit ;;
        "stop lockstep") stop_unit ;;
        "restart lockstep") stop_unit && start_unit ;;
        "reload lockstep") grep -q "^ExecReload=.* -HUP" "$UNIT" && kill -HUP "$(<pid)" ;;
        *) return 1 ;;
    esac
}

# The manual assumes one shell, but each block runs in a new one. So LOCKSTEP_PROFILE is kept in a file.
remember_profile() {
    [[ -z ${LOCKSTEP_PROFILE:-} ]] || echo "$LOCKSTEP_PROFILE" >profile
}
[[ ! -e profile ]] || { LOCKSTEP_PROFILE=$(<profile) && export LOCKSTEP_PROFILE; }
