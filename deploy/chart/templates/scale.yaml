{{- /* Before the StatefulSet grows or shrinks, this job adds or removes the members. If it fails, so does the upgrade. */}}
{{- $name := include "lockstep.name" . }}
{{- $new := int .Values.replicas }}
{{- $old := lookup "apps/v1" "StatefulSet" .Release.Namespace $name | dig "spec" "replicas" $new | int }}
{{- if ne $old $new }}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}-scale
  labels: {{- include "lockstep.labels" (list . "scale") | nindent 4 }}
  annotations:
    helm.sh/hook: pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 0
  template:
    metadata:
      labels: {{- include "lockstep.labels" (list . "scale") | nindent 8 }}
    spec:
      {{- include "lockstep.pod" . | nindent 6 }}
      restartPolicy: Never
      # These run one after another, so each new node gets the id that its file has.
      initContainers:
        {{- range untilStep $old $new 1 }}
        {{- include "lockstep.add" (list $ .) | nindent 8 }}
        {{- end }}
        {{- range untilStep $new $old 1 }}
        - name: remove-{{ . }}
          {{- include "lockstep.container" $ | nindent 10 }}
          args: [member, remove, --timeout=1m, {{ $name }}-{{ . }}]
        {{- end }}
      containers:
        - name: list
          {{- include "lockstep.container" . | nindent 10 }}
          args: [member, list]
{{- end }}
