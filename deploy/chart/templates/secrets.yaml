{{- /* A Secret that exists is kept. To renew a certificate, delete its Secret and run `helm upgrade`. */}}
{{- if not .Values.tls.secretName }}
{{- $name := include "lockstep.name" . }}
{{- $old := (lookup "v1" "Secret" .Release.Namespace (printf "%s-ca" $name)).data }}
{{- $ca := "" }}
{{- if $old }}
{{- $ca = buildCustomCert (index $old "tls.crt") (index $old "tls.key") }}
{{- else }}
{{- $ca = genCA "Lockstep CA" 7300 }}
{{- end }}
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  name: {{ $name }}-ca
  labels: {{- include "lockstep.labels" (list . "keys") | nindent 4 }}
data:
  tls.crt: {{ b64enc $ca.Cert }}
  tls.key: {{ b64enc $ca.Key }}

{{- $service := printf "%s.%s" $name .Release.Namespace }}
{{- $hosts := list "localhost" $name $service (printf "%s.svc" $service) (printf "%s.svc.%s" $service .Values.clusterDomain) }}
{{- $hosts = concat $hosts (list (printf "*.%s" (include "lockstep.domain" .))) .Values.tls.hosts }}
{{- $holders := dict "nodes" (dict "name" (printf "lockstep://%s/*" (include "lockstep.cluster" .)) "hosts" $hosts "ips" (list "127.0.0.1")) }}
{{- range $client, $_ := include "lockstep.clients" . | fromJson }}
{{- $_ := set $holders (printf "client-%s" $client) (dict "name" $client "hosts" list "ips" list) }}
{{- end }}

{{- range $suffix, $holder := $holders }}
{{- $issuedFor := list $holder $ca.Cert | toJson | sha256sum }}
{{- $old := lookup "v1" "Secret" $.Release.Namespace (printf "%s-%s" $name $suffix) }}
---
apiVersion: v1
kind: Secret
type: kubernetes.io/tls
metadata:
  name: {{ $name }}-{{ $suffix }}
  labels: {{- include "lockstep.labels" (list $ "keys") | nindent 4 }}
  annotations:
    lockstep/issued-for: {{ quote $issuedFor }}
data:
  ca.crt: {{ b64enc $ca.Cert }}
  {{- if eq (dig "metadata" "annotations" "lockstep/issued-for" "" $old) $issuedFor }}
  tls.crt: {{ index $old.data "tls.crt" }}
  tls.key: {{ index $old.data "tls.key" }}
  {{- else }}
  {{- $new := genSignedCert $holder.name $holder.ips $holder.hosts 730 $ca }}
  tls.crt: {{ b64enc $new.Cert }}
  tls.key: {{ b64enc $new.Key }}
  {{- end }}
  {{- if ne $suffix "nodes" }}
  profile.toml: {{ include "lockstep.profile" (list $ ".") | b64enc }}
  {{- end }}
{{- end }}
{{- end }}
