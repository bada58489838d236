{{- with .Values.backup }}
{{- if .url }}
{{- $labels := include "lockstep.labels" (list $ "backup") }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "lockstep.name" $ }}-backup
  labels: {{- $labels | nindent 4 }}
spec:
  replicas: 1
  selector:
    matchLabels: {{- $labels | nindent 6 }}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
    spec:
      {{- include "lockstep.pod" $ | nindent 6 }}
      {{- with .serviceAccountName }}
      serviceAccountName: {{ . }}
      {{- end }}
      containers:
        - name: backup
          {{- include "lockstep.container" $ | nindent 10 }}
          args:
            - backup
            - --follow
            - {{ printf "--to=%s" .url | quote }}
            {{- range .recipients }}
            - --recipient={{ . }}
            {{- end }}
          {{- with .secretName }}
          envFrom: [{ secretRef: { name: {{ . }} } }]
          {{- end }}
          resources: {{ toJson .resources }}
{{- end }}
{{- end }}
