#!/usr/bin/env bash
# Runs a cluster under host names: one that takes four seconds to resolve, and one that has only an
# IPv6 address. It makes a network namespace of its own, so it needs root or unprivileged user
# namespaces, and also ip and a C compiler.
set -euo pipefail
cd "$(dirname "$0")/../.."
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --map-root-user tests/external/names.sh --inside
fi
source tests/cluster.sh

ip link set lo up
cc -shared -fPIC -x c -o "$work/resolver.so" - <<'END'
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *name, const char *port, const struct addrinfo *hints, struct addrinfo **found) {
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    int is_slow = !strcmp(name, "slow.test");
    if (is_slow) sleep(4);
    return real(is_slow ? "127.0.0.1" : "::1", port, hints, found);
}
END
export LD_PRELOAD=$work/resolver.so LOCKSTEP_PROFILE=$work/clients/admin/profile.toml
endpoints=([sf]=slow.test:7100 [ny]=six.test:7200)
"$lockstep" init "$work" --tls --replica "sf=${endpoints[sf]}" --replica "ny=${endpoints[ny]}" &>/dev/null
start sf ny
at ny open alice --currency USD
at sf deposit alice 5
echo "a slow name and an IPv6 name both work"
