#!/usr/bin/env bash
# Checks the Debian package and its systemd units. Needs dpkg-dev and systemd-analyze.
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

root=$work/root
dpkg-deb --extract "$(deploy/debian/build.sh "$lockstep" "$work" 2>/dev/null)" "$root"
(cd "$work" && "$root/usr/bin/lockstep" demo | grep "IN LOCKSTEP")
zgrep -q "accept\\\\-loss" "$root/usr/share/man/man1/lockstep-serve.1.gz"
bash -c 'source "$1" && complete -p lockstep' - "$root/usr/share/bash-completion/completions/lockstep"

for unit in lockstep.service lockstep-backup.service; do
    sed "s|=/usr/bin/|=$root/usr/bin/|" "$root/lib/systemd/system/$unit" >"$work/$unit"
    diff /dev/null <(systemd-analyze verify --man=no "$work/$unit" 2>&1 || echo "it failed")
    systemd-analyze security --offline=yes --threshold=20 "$work/$unit" | tail -n 1
done
echo "the package and the units are sound"
