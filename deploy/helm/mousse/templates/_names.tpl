{{/* Short enough for the labels that a StatefulSet derives from it. */}}
{{- define "mousse.name" -}}
{{- $name := ternary .Release.Name (printf "%s-mousse" .Release.Name) (contains "mousse" .Release.Name) -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "mousse.labels" -}}
app.kubernetes.io/name: mousse
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Another name keeps it out of the cluster's Service and network policy. */}}
{{- define "mousse.notifierLabels" -}}
app.kubernetes.io/name: mousse-notifier
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Each replica count has a port of its own, so pods of two counts can never join one cluster. */}}
{{- define "mousse.clusterPort" -}}
{{- add 2100 .Values.replicas -}}
{{- end }}

{{/* In full, as a pod finds its own name in /etc/hosts before DNS knows it. */}}
{{- define "mousse.addresses" -}}
{{- $name := include "mousse.name" . -}}
{{- range $ordinal := until (int .Values.replicas) -}}
{{- if $ordinal }},{{ end -}}
{{ $name }}-{{ $ordinal }}.{{ $name }}.{{ $.Release.Namespace }}.svc.{{ $.Values.clusterDomain }}:{{ include "mousse.clusterPort" $ }}
{{- end -}}
{{- end }}
