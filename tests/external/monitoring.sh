#!/usr/bin/env bash
# Checks the alert rules and the dashboard against a real Prometheus, which scrapes a real cluster.
# Needs prometheus, promtool, curl and jq.
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

promtool check rules deploy/alerts.yaml
promtool test rules tests/external/alerts.yaml

tls=yes init sf ny
# So few accounts fit into this cache that there are misses and checkpoints.
LOCKSTEP_CACHE=1MiB start sf ny
readonly admin=$work/clients/admin server=${endpoints[sf]%:*}:19900
cat >"$work/prometheus.yaml" <<END
global: { scrape_interval: 500ms }
scrape_configs:
  - job_name: lockstep
    scheme: https
    tls_config: { ca_file: $admin/ca.pem, cert_file: $admin/client.pem, key_file: $admin/client.key }
    static_configs: [{ targets: ["$(web sf | cut -d / -f 3)", "$(web ny | cut -d / -f 3)"] }]
END
prometheus --config.file="$work/prometheus.yaml" --storage.tsdb.path="$work/tsdb" --web.listen-address="$server" \
    &>"$work/prometheus.log" &
processes[prometheus]=$!

# Whether Prometheus finds a number for a query. Grafana would fill in the two variables.
has_data() {
    local query=${1//\$instance/.*}
    curl --silent --fail --noproxy '*' "http://$server/api/v1/query" --data-urlencode "query=${query//\$__rate_interval/5m}" |
        jq --exit-status 'any(.data.result[]; .value[1] != "NaN")'
}
await has_data 'count(lockstep_ready == 1) == 2'
at sf bench --transfers 5000 --accounts 5000 >/dev/null
at sf backup --to "file://$work/archive" >/dev/null

curl --silent --fail --noproxy '*' --cacert "$admin/ca.pem" --cert "$admin/client.pem" --key "$admin/client.key" \
    "$(tls=yes web sf)/metrics" | promtool check metrics
{
    jq --raw-output '.panels[].targets[].expr' deploy/chart/files/dashboard.json
    grep --only-matching 'lockstep_[a-z_]*' deploy/alerts.yaml
    echo 'lockstep_cache_misses_total > 0'
    echo 'lockstep_memory_bytes > 1e6 and lockstep_memory_bytes < lockstep_memory_limit_bytes'
    echo 'abs(time() - lockstep_backup_timestamp_seconds) < 600'
} | while read -r query; do
    await has_data "$query"
done
# The negative controls: a metric that does not exist, and a query that is malformed.
has_data 'lockstep_disk_fre_bytes' >/dev/null && exit 1
has_data 'rate(lockstep_updates_total)' | grep true && exit 1
echo "every query of the dashboard and every metric of the alerts has data"
