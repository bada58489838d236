# docs/kubernetes.md explains how to install, scale, upgrade and restore.

image:
  # An image that is built from deploy/Dockerfile.
  repository: lockstep
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Change this only with `helm upgrade`, which adds or removes the members. It is at most 9.
replicas: 3
# How many of the pods found the cluster. It can never change, and `replicas` is never lower.
founders: 3
# The cluster's id, which can never change. The default is RELEASE.NAMESPACE.
cluster: ""
# Whether an install founds the cluster. With a tool that applies the rendered chart again and
# again, set this to false once the cluster runs.
found: true
# Whether an upgrade may replace pods while one is not ready, as when the upgrade is to mend that pod.
upgradeWhileUnready: false
clusterDomain: cluster.local

# Keys of lockstep.toml. See docs/configuration.md.
config:
  failover: 1s
  min_copies: 2

storage:
  size: 20Gi
  # The default is the cluster's default class. Choose one whose volumes can be enlarged.
  className: ""

# Caches and queues shrink to fit a limit below 1Gi. A limit on cpu would stall a replica.
resources:
  requests: { cpu: 500m, memory: 1Gi }
  limits: { memory: 1Gi }

# With DoNotSchedule, a pod waits until there is room in a zone that keeps the spread even.
zoneSpread: ScheduleAnyway
nodeSelector: {}
tolerations: []
priorityClassName: ""

tls:
  # Secrets of your own with ca.crt, tls.crt and tls.key, for the nodes and for the client `admin`.
  # Without them, the chart makes a CA, and a Secret for the nodes and for each client.
  secretName: ""
  adminSecretName: ""
  # Further names under which clients dial the cluster.
  hosts: []

# The role of each client, by its common name: read, write or admin. There is always `admin`.
clients: {}

backup:
  # s3://BUCKET/PREFIX. With it, a pod keeps that archive up to date.
  url: ""
  # Public keys from age-keygen, to encrypt the archive for.
  recipients: []
  # A Secret with the AWS variables, or a service account that has access. A restore uses them too.
  secretName: ""
  serviceAccountName: ""
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 512Mi }

restore:
  # An archive that nothing adds to any more. A pod with an empty volume fills it from there.
  url: ""
  # Where to stop, if not at the end.
  toIndex: null
  toTime: ""
  # A Secret whose key `identity` has the file from age-keygen.
  identitySecretName: ""
  # The id of the first pod. If the archive's nodes had other names, it must be one more than their highest.
  firstId: 1

monitoring:
  # A PodMonitor and a PrometheusRule, for the Prometheus operator, and a client called `monitor`.
  prometheus: false
  # With TLS Secrets of your own: the one for that client.
  secretName: ""
  # A ConfigMap with the dashboard, for Grafana's sidecar.
  dashboard: false
  # Labels by which the operator selects those objects.
  labels: {}
