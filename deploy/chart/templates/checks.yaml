{{- /* Values that would harm the ledger are refused before anything is changed. */}}
{{- $founders := int .Values.founders }}
{{- if or (lt $founders 1) (lt (int .Values.replicas) $founders) (gt (int .Values.replicas) 9) }}
{{- fail "there must be at least one founder, and replicas must be from founders to 9" }}
{{- end }}
{{- if gt (int .Values.config.min_copies) $founders }}
{{- fail "config.min_copies must not be above founders" }}
{{- end }}
{{- range list "cluster" "name" "data_dir" "join" "found_on_request" "listen" "tls" "members" }}
{{- if hasKey $.Values.config . }}
{{- fail (printf "config.%s is set by the chart" .) }}
{{- end }}
{{- end }}
{{- range $name, $role := .Values.clients }}
{{- if not (and (has $role (list "read" "write" "admin")) (regexMatch "^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$" $name)) }}
{{- fail (printf "clients.%s needs a name in lower case, and the role read, write or admin" $name) }}
{{- end }}
{{- end }}
{{- if ne (empty .Values.tls.secretName) (empty .Values.tls.adminSecretName) }}
{{- fail "set both tls.secretName and tls.adminSecretName, or neither" }}
{{- end }}
{{- if and .Values.tls.secretName .Values.monitoring.prometheus (not .Values.monitoring.secretName) }}
{{- fail "with tls.secretName, monitoring.prometheus needs monitoring.secretName" }}
{{- end }}
{{- range list .Values.backup.url .Values.restore.url }}
{{- if and . (not (hasPrefix "s3://" .)) }}
{{- fail "backup.url and restore.url must begin with s3://" }}
{{- end }}
{{- end }}
{{- if and .Values.restore.url (eq (trimSuffix "/" .Values.restore.url) (trimSuffix "/" .Values.backup.url)) }}
{{- fail "a restored cluster needs a new archive: backup.url must differ from restore.url" }}
{{- end }}
{{- with lookup "v1" "ConfigMap" .Release.Namespace (include "lockstep.name" .) }}
{{- $was := index .metadata.annotations "lockstep/founding" }}
{{- if ne $was (include "lockstep.founding" $) }}
{{- fail (printf "these values can never change: %s" $was) }}
{{- end }}
{{- end }}
{{- if not (kindIs "string" .Values.image.tag) }}
{{- fail "put image.tag in quotes, or give it with --set-string" }}
{{- end }}
{{- with lookup "apps/v1" "StatefulSet" .Release.Namespace (include "lockstep.name" .) }}
{{- $replacesPods := ne (index .metadata.annotations "lockstep/revision") (include "lockstep.revision" $) }}
{{- if and $replacesPods (lt (dig "status" "readyReplicas" 0 . | int) (int .spec.replicas)) (not $.Values.upgradeWhileUnready) }}
{{- fail "a replica is not ready, and replacing another could stop the writes; wait, or set upgradeWhileUnready" }}
{{- end }}
{{- end }}
