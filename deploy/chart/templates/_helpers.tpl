{{/* The name of the StatefulSet, and the start of every other name. */}}
{{- define "lockstep.name" -}}
{{- ternary .Release.Name (printf "%s-lockstep" .Release.Name) (contains "lockstep" .Release.Name) | trunc 48 | trimSuffix "-" -}}
{{- end }}

{{- define "lockstep.cluster" -}}
{{- .Values.cluster | default (printf "%s.%s" .Release.Name .Release.Namespace | trunc 64) -}}
{{- end }}

{{/* A pod's host name is its own name, a dot, and this. */}}
{{- define "lockstep.domain" -}}
{{ include "lockstep.name" . }}-peers.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{/* It takes the chart's context and a component. */}}
{{- define "lockstep.labels" -}}
app.kubernetes.io/name: lockstep
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* A client's profile. It takes the chart's context and the folder of the client's Secret. */}}
{{- define "lockstep.profile" -}}
{{- $chart := first . }}
{{- $endpoints := list }}
{{- range until (int $chart.Values.founders) }}
{{- $endpoints = printf "%s-%d.%s:7100" (include "lockstep.name" $chart) . (include "lockstep.domain" $chart) | append $endpoints }}
{{- end -}}
endpoints = {{ toJson $endpoints }}
ca = "{{ last . }}/ca.crt"
cert = "{{ last . }}/tls.crt"
key = "{{ last . }}/tls.key"
{{- end }}

{{/* Each client's role by its name, as JSON. */}}
{{- define "lockstep.clients" -}}
{{- merge (dict "admin" "admin") .Values.clients (ternary (dict "monitor" "read") dict .Values.monitoring.prometheus) | toJson -}}
{{- end }}

{{/* What every pod has. Its own volumes may follow. */}}
{{- define "lockstep.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
{{- with .Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- with .Values.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with .Values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- with .Values.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
volumes:
  - name: config
    configMap: { name: {{ include "lockstep.name" . }} }
  - name: admin
    secret:
      secretName: {{ .Values.tls.adminSecretName | default (printf "%s-client-admin" (include "lockstep.name" .)) }}
      defaultMode: 0440
  - name: tmp
    emptyDir: {}
{{- end }}

{{/* What every container has. Its own mounts may follow. */}}
{{- define "lockstep.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
env:
  - { name: LOCKSTEP_PROFILE, value: /etc/lockstep/config/admin.toml }
  - name: POD
    valueFrom: { fieldRef: { fieldPath: metadata.name } }
volumeMounts:
  - { name: config, mountPath: /etc/lockstep/config, readOnly: true }
  - { name: admin, mountPath: /etc/lockstep/admin, readOnly: true }
  - { name: tmp, mountPath: /tmp }
{{- end }}

{{/* The values that a cluster is founded with. */}}
{{- define "lockstep.founding" -}}
cluster={{ include "lockstep.cluster" . }} founders={{ int .Values.founders }} restore.firstId={{ int .Values.restore.firstId }}
{{- end }}

{{/* A container that adds a pod's node to the cluster. It takes the chart's context and the pod's number. */}}
{{- define "lockstep.add" -}}
{{- $pod := printf "%s-%d" (include "lockstep.name" (first .)) (last .) -}}
- name: add-{{ last . }}
  {{- include "lockstep.container" (first .) | nindent 2 }}
  args: [member, add, /tmp/unused, --timeout=1m, "--replica={{ $pod }}={{ $pod }}.{{ include "lockstep.domain" (first .) }}:7100"]
{{- end }}

{{/* It changes whenever the replicas' pods have to be replaced. */}}
{{- define "lockstep.revision" -}}
{{ list .Chart.Version (pick .Values "image" "config" "resources" "zoneSpread" "nodeSelector" "tolerations" "priorityClassName" "restore") .Values.tls.secretName | toJson | sha256sum }}
{{- end }}
