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
      initContainers:
        - name: found
          {{- include "lockstep.container" . | nindent 10 }}
          # A restore may take hours. A rollback to the first revision runs this job again, so it has an end.
          args: [member, found, --timeout=24h, "--before={{ dateInZone "2006-01-02T15:04:05Z" (now | dateModify "24h") "UTC" }}"]
        {{- range untilStep (int .Values.founders) (int .Values.replicas) 1 }}
        {{- include "lockstep.add" (list $ .) | nindent 8 }}
        {{- end }}
      containers:
        - name: list
          {{- include "lockstep.container" . | nindent 10 }}
          args: [member, list]
{{- end }}
