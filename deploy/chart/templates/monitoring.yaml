{{- $name := include "lockstep.name" . }}
{{- $labels := merge (include "lockstep.labels" (list . "monitoring") | fromYaml) .Values.monitoring.labels }}
{{- if .Values.monitoring.prometheus }}
{{- $secret := .Values.monitoring.secretName | default (printf "%s-client-monitor" $name) }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}
  labels: {{ toJson $labels }}
spec:
  # The alert rules expect the job "lockstep".
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "lockstep.labels" (list . "replica") | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      scheme: https
      relabelings:
        - { sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance }
      tlsConfig:
        serverName: {{ $name }}.{{ .Release.Namespace }}.svc
        ca: { secret: { name: {{ $secret }}, key: ca.crt } }
        cert: { secret: { name: {{ $secret }}, key: tls.crt } }
        keySecret: { name: {{ $secret }}, key: tls.key }
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  labels: {{ toJson $labels }}
spec: {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard
  labels: {{ merge (dict "grafana_dashboard" "1") $labels | toJson }}
data:
  lockstep.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
