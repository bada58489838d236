#!/usr/bin/env bash
# Lints and renders the Helm chart, and checks that it refuses harmful values. Needs helm.
# kubernetes.sh runs it on real pods.
set -euo pipefail
cd "$(dirname "$0")/../.."
source tests/cluster.sh

readonly everything=replicas=5,clients.teller=write,backup.url=s3://a/new,backup.secretName=aws,restore.url=s3://a/old,\
restore.toIndex=7,restore.identitySecretName=age,monitoring.prometheus=true,monitoring.dashboard=true
readonly own_keys=tls.secretName=nodes,tls.adminSecretName=admin
render() {
    helm template bank deploy/chart --set "$1"
}
for values in replicas=3 $everything $own_keys; do
    helm lint --strict --quiet deploy/chart --set "$values"
done
diff <(echo "2 ConfigMap 1 Deployment 1 Job 1 PodDisruptionBudget 1 PodMonitor 1 PrometheusRule 5 Secret 2 Service 1 StatefulSet") \
    <(render $everything | sed -n 's/^kind: //p' | LC_ALL=C sort | uniq --count | xargs)
render $own_keys | grep "^kind: Secret" && exit 1
helm template bank deploy/chart --is-upgrade | grep "^kind: Job" && exit 1
diff <("$lockstep" --version) <(helm show chart deploy/chart | sed -n 's/^appVersion:/lockstep/p')

# A node must take the file that the chart writes for it. It then looks for its keys.
for pod in 0 4; do
    render $everything | sed -n "/^  bank-lockstep-$pod.toml/,/^\(  [a-z]\|---\)/s/^    //p" >"$work/node.toml"
    LOCKSTEP_DATA_DIR=$work/data fails 2 "cannot read $work/../tls/ca.crt" "$lockstep" serve --config "$work/node.toml"
done

fails 1 "replicas must be from founders to 9" render replicas=2
fails 1 "is set by the chart" render config.join=false
fails 1 "the role read, write or admin" render clients.teller=boss
fails 1 "must differ from restore.url" render backup.url=s3://a/b,restore.url=s3://a/b/
echo "the chart is sound"
