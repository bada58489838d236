# shellcheck shell=bash
# Sourced after cluster.sh, as root, in mount, network and process namespaces of its own. It runs a Kubernetes cluster of one
# machine there. Pods have addresses on a bridge, and names from CoreDNS. There is no kube-proxy, so only headless
# services work.
# shellcheck disable=SC2034,SC2154  # $work and $processes belong to cluster.sh.

readonly machine=10.244.0.1 kube=$work/kube
export KUBECONFIG=$kube/config HELM_CACHE_HOME=$kube/helm NO_PROXY='*' no_proxy='*'

start_kubernetes() {
    mkdir -p "$kube"/{cni,volumes}
    isolate
    start_control_plane
    start_node
    make_volumes
}

daemon() {
    "$@" &>"$kube/$1.log" &
    processes["$1"]=$!
}

# Hides what the daemons would otherwise change on the host, and makes the network.
isolate() {
    local folder setting
    for folder in /run /var/lib /var/log /opt; do mount -t tmpfs private $folder; done
    for setting in vm/overcommit_memory vm/panic_on_oom kernel/panic kernel/panic_on_oops kernel/keys/root_max{keys,bytes}; do
        cp "/proc/sys/$setting" "/run/${setting##*/}" && mount --bind "/run/${setting##*/}" "/proc/sys/$setting"
    done
    echo "nameserver $machine" >"$kube/resolv.conf"
    mount --bind "$kube/resolv.conf" /etc/resolv.conf
    mount --make-rshared /
    ip link set lo up
    # A bridge would otherwise take the hardware address of some pod, and lose it with that pod.
    ip link add pods address 02:00:00:00:00:01 type bridge
    ip address add $machine/24 dev pods
    ip link set pods up
}

start_control_plane() {
    openssl genrsa -out "$kube/accounts.key" 2048 2>/dev/null
    echo 'tester,tester,1,system:masters' >"$kube/tokens.csv"
    cat >"$KUBECONFIG" <<END
---
{ apiVersion: v1, kind: Config, current-context: test,
  clusters: [{ name: test, cluster: { server: "https://$machine:6443", insecure-skip-tls-verify: true } }],
  users: [{ name: test, user: { token: tester } }],
  contexts: [{ name: test, context: { cluster: test, user: test } }] }
END
    chmod 600 "$KUBECONFIG"
    daemon etcd --data-dir /run/etcd
    daemon kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address $machine --cert-dir "$kube/certs" \
        --token-auth-file "$kube/tokens.csv" --service-cluster-ip-range 10.96.0.0/24 --service-account-issuer test \
        --service-account-key-file "$kube/accounts.key" --service-account-signing-key-file "$kube/accounts.key" \
        --kubelet-preferred-address-types InternalIP
    await kubectl get --raw /readyz
    daemon kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false
    daemon kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false
    printf '. {\n bind %s\n kubernetes cluster.local {\n kubeconfig %s test\n }\n}\n' $machine "$KUBECONFIG" >"$kube/Corefile"
    daemon coredns -conf "$kube/Corefile"
}

start_node() {
    cat >"$kube/cni/pods.conflist" <<END
{ "cniVersion": "1.0.0", "name": "pods", "plugins": [{ "type": "bridge", "bridge": "pods",
  "ipam": { "type": "host-local", "ranges": [[{ "subnet": "10.244.0.0/24", "gateway": "$machine" }]] } }] }
END
    cat >"$kube/containerd.toml" <<END
version = 2
root = "$kube/containerd"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "test.invalid/pause:1"
restrict_oom_score_adj = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$kube/cni" }
END
    # Pods have no cgroups of their own here. The kubelet would crash when it tries to resize one that was deleted by force.
    cat >"$kube/kubelet.yaml" <<END
---
{ apiVersion: kubelet.config.k8s.io/v1beta1, kind: KubeletConfiguration, cgroupsPerQOS: false, enforceNodeAllocatable: [],
  featureGates: { InPlacePodVerticalScaling: false },
  failSwapOn: false, makeIPTablesUtilChains: false, oomScoreAdj: 0, imageGCHighThresholdPercent: 100,
  evictionHard: { nodefs.available: 1Mi }, clusterDNS: [$machine], clusterDomain: cluster.local,
  authentication: { anonymous: { enabled: true }, webhook: { enabled: false } }, authorization: { mode: AlwaysAllow } }
END
    daemon containerd --config "$kube/containerd.toml"
    await ctr version
    printf '#include <unistd.h>\nint main(void) { return pause(); }' | cc -static -x c -o "$kube/pause" -
    import_image "$kube/pause" test.invalid/pause:1
    daemon kubelet --config "$kube/kubelet.yaml" --kubeconfig "$KUBECONFIG" --hostname-override machine --node-ip $machine
    await kubectl wait --for condition=Ready node/machine --timeout 0
}

# Makes an image of a program and its libraries, with one or more names.
import_image() {
    local image name
    image=$(mktemp -d -p "$kube") name=usr/bin/${2##*/}
    install -D --strip "$1" "$image/root/${name%:*}"
    { ldd "$1" 2>/dev/null || true; } | { grep --only-matching '/[^ ]*' || true; } | xargs -r cp --parents -t "$image/root"
    # Without any CA, no HTTP client can be made.
    cp --parents /etc/ssl/certs/ca-certificates.crt "$image/root"
    tar -cf "$image/layer.tar" -C "$image/root" .
    jq -n --arg layer "sha256:$(sha256sum <"$image/layer.tar" | cut -c 1-64)" --arg program "/${name%:*}" \
        --arg architecture "$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')" \
        '{os: "linux", architecture: $architecture, config: {Entrypoint: [$program]}, rootfs: {type: "layers", diff_ids: [$layer]}}' \
        >"$image/config.json"
    jq -n '[{Config: "config.json", Layers: ["layer.tar"], RepoTags: $ARGS.positional}]' --args "${@:2}" >"$image/manifest.json"
    tar -c -C "$image" manifest.json config.json layer.tar | ctr --namespace k8s.io images import - >/dev/null
}

# Makes blank volumes of the class `local`. A volume whose claim is deleted is never used again.
make_volumes() {
    local number
    for number in {1..16}; do
        mkdir "$kube/volumes/$number"
        cat <<END
---
{ apiVersion: v1, kind: PersistentVolume, metadata: { name: volume-$number }, spec: {
  storageClassName: local, capacity: { storage: 20Gi }, accessModes: [ReadWriteOnce], local: { path: $kube/volumes/$number },
  nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [{ key: kubernetes.io/hostname, operator: Exists }] }] } } } }
END
    done | kubectl create --filename - >/dev/null
}
