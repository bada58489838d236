#!/usr/bin/env bash
# Runs the Helm chart on real pods, under load. It deletes a pod and a volume, rolls an upgrade, scales, loses all volumes, and
# restores from S3. Needs root, containerd, runc, the CNI plugins in /usr/lib/cni, Kubernetes's own programs, etcd, CoreDNS,
# Helm, SeaweedFS, openssl, curl and jq. All of it ends with this script, since it runs in namespaces of its own.
set -euo pipefail
cd "$(dirname "$0")/../.."
if [[ ${1:-} != --inside ]]; then
    folder=$(mktemp -d)
    cgroups() { find /sys/fs/cgroup -type d -path '*/k8s.io*' | sort --reverse; }
    cgroups >"$folder/earlier"
    # The containers' cgroups outlast the namespaces.
    trap 'cgroups | grep -vxFf "$folder/earlier" | xargs -r rmdir || true; rm -rf "$folder"' EXIT
    TMPDIR=$folder timeout --signal KILL 30m unshare --mount --net --pid --fork --kill-child --mount-proc \
        tests/external/kubernetes.sh --inside
    exit
fi
source tests/cluster.sh
source tests/kubernetes.sh
source tests/s3.sh

explain_failure() {
    tail -n 5 "$kube"/{containerd,kubelet}.log
    grep -A 25 -m 1 -E '^(panic|fatal error)' "$kube/kubelet.log" || true
    kubectl get events --field-selector type=Warning | tail -n 20
    kubectl get pods
    kubectl logs --prefix --tail 15 --all-containers --selector app.kubernetes.io/name
}
# The first process of a namespace takes all the others with it when it ends.
trap '(($? == 0)) || explain_failure' EXIT

start_kubernetes
start_s3 $machine
import_image "$lockstep" test.invalid/lockstep:{first,second}
kubectl label namespace default pod-security.kubernetes.io/enforce=restricted
kubectl create secret generic aws --from-env-file <(env | grep ^AWS_)
cat >"$work/values.yaml" <<END
---
{ image: { repository: test.invalid/lockstep, tag: first, pullPolicy: Never }, storage: { className: local },
  resources: { requests: { cpu: 10m, memory: 512Mi }, limits: { memory: 512Mi } }, clients: { teller: write },
  backup: { url: "s3://bank/first", secretName: aws } }
END

step() {
    echo "$SECONDS s: $1"
}

install_chart() {
    helm install lockstep deploy/chart --values "$work/values.yaml" --wait --timeout 5m "$@" >/dev/null
    mkdir -p "$work/teller"
    for file in ca.crt tls.crt tls.key profile.toml; do
        kubectl get secret lockstep-client-teller -o json | jq -r ".data[\"$file\"]" | base64 -d >"$work/teller/$file"
    done
    export LOCKSTEP_PROFILE=$work/teller/profile.toml
}

upgrade_chart() {
    helm upgrade lockstep deploy/chart --reuse-values --wait --timeout 5m --set "$1" >/dev/null
}

has_members() {
    kubectl exec lockstep-1 -- lockstep member list --json |
        jq --slurp --exit-status "length == $1 and all(.role == \"member\" and .votes and .problem == null)"
}

# Waits until the cluster is whole with so many pods, and until some more of the load has gone through.
await_whole() {
    kubectl rollout status statefulset/lockstep --timeout 3m >/dev/null
    await has_members "$1"
    local before
    before=$(wc -l <"$work/confirmed")
    await eval "((\$(wc -l <'$work/confirmed') > $before))"
}

# Deposits 1 a hundred times over, again and again, and notes each hundred that is confirmed.
load() {
    local round
    for round in {1..5000}; do
        [[ ! -e $work/enough ]] || return 0
        { echo id,kind,account,amount && seq -f "$round-%g,deposit,a,1" 100; } | "$lockstep" --timeout 30s import - >/dev/null 2>>"$work/load.log"
        echo "$round" >>"$work/confirmed"
        sleep 0.1
    done
}

check_balances() {
    local pod
    for pod in "$@"; do
        diff <(echo "$(($(wc -l <"$work/confirmed") * 100)).00 USD") <(kubectl exec "lockstep-$pod" -- lockstep --endpoint localhost:7100 balance a)
    done
}

lose_volumes() {
    kubectl delete --wait=false "${@/#/pvc/data-lockstep-}"
    kubectl delete "${@/#/pod/lockstep-}"
}

step "installing"
install_chart
kubectl logs lockstep-0 | grep "fitting into 512 MiB"
"$lockstep" --timeout 30s open a --currency USD
touch "$work/confirmed"
load &
loading=$!
await_whole 3

step "deleting a pod"
kubectl delete pod lockstep-0 --force 2>/dev/null
await_whole 3
step "deleting the first founder's volume"
lose_volumes 0
await_whole 3
step "rolling an upgrade"
upgrade_chart image.tag=second
await_whole 3
diff <(echo test.invalid/lockstep:second) <(kubectl get pods -l app.kubernetes.io/component=replica -o json | jq -r '.items[].spec.containers[].image' | uniq)
for replicas in 5 3 4; do
    step "scaling to $replicas"
    upgrade_chart replicas=$replicas
    await_whole $replicas
done
fails 1 "can never change" upgrade_chart founders=2
touch "$work/enough"
wait $loading || { cat "$work/load.log" && exit 1; }
check_balances 0 1 2 3
step "all $(($(wc -l <"$work/confirmed") * 100)) deposits are there, and none has failed"

digest=$("$lockstep" status --json | jq -r .digest)
await eval "'$lockstep' verify --backup s3://bank/first | grep $digest"
step "losing all volumes"
kubectl scale statefulset lockstep --replicas 0
kubectl delete pvc --all
kubectl scale statefulset lockstep --replicas 4
await eval "kubectl logs lockstep-0 | grep -c 'linked to lockstep-[12]' | grep 2"
fails 3 "if all its data was lost, restore a backup" kubectl exec lockstep-0 -- lockstep --endpoint localhost:7100 open b --currency USD
fails 1 "a replica is not ready" upgrade_chart image.tag=first

step "restoring"
# The volumes stay, on which the blank pods have run.
helm uninstall lockstep --wait --cascade foreground
install_chart --set replicas=4,restore.url=s3://bank/first,backup.url=s3://bank/second
check_balances 0 1 2 3
await eval "'$lockstep' verify --backup s3://bank/second | grep $digest"
step "the chart works on real pods"
