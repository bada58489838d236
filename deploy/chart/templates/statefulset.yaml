{{- $name := include "lockstep.name" . }}
{{- $labels := include "lockstep.labels" (list . "replica") }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- $labels | nindent 4 }}
  annotations:
    lockstep/revision: {{ include "lockstep.revision" . | quote }}
spec:
  replicas: {{ int .Values.replicas }}
  serviceName: {{ $name }}-peers
  # No replica is ready until a majority runs, so the pods start together. They are still updated one by one.
  podManagementPolicy: Parallel
  minReadySeconds: 5
  selector:
    matchLabels: {{- $labels | nindent 6 }}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
      annotations:
        kubectl.kubernetes.io/default-container: lockstep
        # A node reads its keys and its access list again by itself, but a new setting takes a restart.
        lockstep/config: {{ toJson .Values.config | sha256sum | quote }}
    spec:
      {{- include "lockstep.pod" . | nindent 6 }}
        - name: tls
          secret:
            secretName: {{ .Values.tls.secretName | default (printf "%s-nodes" $name) }}
            defaultMode: 0440
        {{- with .Values.restore.identitySecretName }}
        - name: identity
          secret: { secretName: {{ . }}, defaultMode: 0440 }
        {{- end }}
      topologySpreadConstraints:
        {{- range $key, $rule := dict "topology.kubernetes.io/zone" .Values.zoneSpread "kubernetes.io/hostname" "ScheduleAnyway" }}
        - topologyKey: {{ $key }}
          maxSkew: 1
          whenUnsatisfiable: {{ $rule }}
          labelSelector:
            matchLabels: {{- $labels | nindent 14 }}
        {{- end }}
      {{- with .Values.restore }}
      {{- if .url }}
      {{- with $.Values.backup.serviceAccountName }}
      serviceAccountName: {{ . }}
      {{- end }}
      initContainers:
        - name: restore
          {{- include "lockstep.container" $ | nindent 10 }}
            - { name: data, mountPath: /var/lib/lockstep }
            {{- if .identitySecretName }}
            - { name: identity, mountPath: /etc/lockstep/age, readOnly: true }
            {{- end }}
          args:
            - restore
            - {{ quote .url }}
            - --config=/etc/lockstep/config/$(POD).toml
            {{- if not (kindIs "invalid" .toIndex) }}
            - --to-index={{ kindIs "float64" .toIndex | ternary (int64 .toIndex) .toIndex }}
            {{- end }}
            {{- with .toTime }}
            - --to-time={{ . }}
            {{- end }}
            {{- if .identitySecretName }}
            - --identity=/etc/lockstep/age/identity
            {{- end }}
          {{- with $.Values.backup.secretName }}
          envFrom: [{ secretRef: { name: {{ . }} } }]
          {{- end }}
          resources: {{ toJson $.Values.resources }}
      {{- end }}
      {{- end }}
      containers:
        - name: lockstep
          {{- include "lockstep.container" . | nindent 10 }}
            - { name: tls, mountPath: /etc/lockstep/tls, readOnly: true }
            - { name: data, mountPath: /var/lib/lockstep }
          args: [serve, "--config=/etc/lockstep/config/$(POD).toml"]
          ports:
            - { name: client, containerPort: 7100 }
            - { name: peer, containerPort: 7101 }
            - { name: http, containerPort: 7102 }
          readinessProbe:
            httpGet: { path: /readyz, port: http, scheme: HTTPS }
            periodSeconds: 2
            timeoutSeconds: 2
          # This answers from the start of the process, so a long replay is not cut short.
          livenessProbe:
            httpGet: { path: /healthz, port: http, scheme: HTTPS }
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.resources }}
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ quote .Values.storage.size }} }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  labels: {{- $labels | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- $labels | nindent 6 }}
