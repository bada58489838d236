apiVersion: v1
kind: Service
metadata:
  name: {{ include "lockstep.name" . }}
  labels: {{- include "lockstep.labels" (list . "replica") | nindent 4 }}
spec:
  selector: {{- include "lockstep.labels" (list . "replica") | nindent 4 }}
  ports:
    - { name: client, port: 7100 }
    - { name: http, port: 7102 }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "lockstep.name" . }}-peers
  labels: {{- include "lockstep.labels" (list . "replica") | nindent 4 }}
spec:
  clusterIP: None
  # A replica becomes ready only once its peers have reached it.
  publishNotReadyAddresses: true
  selector: {{- include "lockstep.labels" (list . "replica") | nindent 4 }}
  ports:
    - { name: client, port: 7100 }
    - { name: peer, port: 7101 }
