{{- $name := include "lockstep.name" . }}
{{- $founders := until (int .Values.founders) }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels: {{- include "lockstep.labels" (list . "replica") | nindent 4 }}
  annotations:
    lockstep/founding: {{ include "lockstep.founding" . | quote }}
data:
  admin.toml: |
    {{- include "lockstep.profile" (list . "../admin") | nindent 4 }}
  access.toml: |
    {{- range $client, $role := include "lockstep.clients" . | fromJson }}
    [[clients]]
    name = {{ quote $client }}
    common_name = {{ quote $client }}
    role = {{ quote $role }}
    {{- end }}
  {{- range $pod := until (int .Values.replicas) }}
  {{ $name }}-{{ $pod }}.toml: |
    cluster = {{ include "lockstep.cluster" $ | quote }}
    name = "{{ $name }}-{{ $pod }}"
    data_dir = "/var/lib/lockstep/data"
    {{ ternary "found_on_request" "join" (has $pod $founders) }} = true
    {{- range $key, $value := $.Values.config }}
    {{ $key }} = {{ toJson $value }}
    {{- end }}

    [listen]
    client = "[::]:7100"
    peer = "[::]:7101"
    http = "[::]:7102"

    [tls]
    ca = "../tls/ca.crt"
    cert = "../tls/tls.crt"
    key = "../tls/tls.key"
    access = "access.toml"
    {{- range append $founders $pod | uniq }}

    [[members]]
    id = {{ add $.Values.restore.firstId . }}
    name = "{{ $name }}-{{ . }}"
    peer = "{{ $name }}-{{ . }}.{{ include "lockstep.domain" $ }}:7101"
    {{- end }}
  {{- end }}
