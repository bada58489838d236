#!/usr/bin/env bash
# Checks what is in deploy/: the package, the unit, and the alert rules against a real replica's
# metrics. Needs dpkg-dev, systemd-analyze, promtool and curl.
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

root=$work/root
dpkg-deb --extract "$(deploy/debian/build.sh "$lockstep" "$work" 2>/dev/null)" "$root"
(cd "$work" && "$root/usr/bin/lockstep" demo | grep "IN LOCKSTEP")
zgrep -q "accept\\\\-loss" "$root/usr/share/man/man1/lockstep-serve.1.gz"
bash -c 'source "$1" && complete -p lockstep' - "$root/usr/share/bash-completion/completions/lockstep"

sed "s|=/usr/bin/|=$root/usr/bin/|" "$root/lib/systemd/system/lockstep.service" >"$work/lockstep.service"
diff /dev/null <(systemd-analyze verify --man=no "$work/lockstep.service" 2>&1 || echo "it failed")
systemd-analyze security --offline=yes --threshold=20 "$work/lockstep.service" | tail -n 1

promtool check rules deploy/alerts.yaml
promtool test rules tests/external/alerts.yaml
tls=yes init sf ny
start sf ny
at sf open alice --currency USD >/dev/null
await eval "at sf status | grep 'clock of ny'"
admin=$work/clients/admin
curl --silent --fail --noproxy '*' --cacert "$admin/ca.pem" --cert "$admin/client.pem" --key "$admin/client.key" \
    "$(tls=yes web sf)/metrics" >"$work/metrics"
promtool check metrics <"$work/metrics"
grep -o 'lockstep_[a-z_]*' deploy/alerts.yaml | while read -r name; do
    grep -q "^${name}[ {]" "$work/metrics" || { echo "there is no metric $name" && exit 1; }
done
echo "the package, the unit and the alert rules are sound"
