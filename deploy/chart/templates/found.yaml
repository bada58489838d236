{{- /*
Pods never found a cluster by themselves, so that lost volumes never lead to an empty ledger. This job asks them
to, once. It is no hook, since `helm install --wait` would wait for the pods first.
*/}}
{{- if and .Release.IsInstall .Values.found }}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "lockstep.name" . }}-found
  labels: {{- include "lockstep.labels" (list . "found") | nindent 4 }}
spec:
  template:
    metadata:
      labels: {{- include "lockstep.labels" (list . "found") | nindent 8 }}
    spec:
      {{- include "lockstep.pod" . | nindent 6 }}
      restartPolicy: OnFailure
      containers:
        - name: found
          {{- include "lockstep.container" . | nindent 10 }}
          # A restore may take hours.
          args: [member, found, --timeout=24h]
{{- end }}
