{{/* What the pods of the service and of the notifier have in common. */}}
{{- define "mousse.annotations" -}}
checksum/settings: {{ sha256sum .Values.settings }}
{{- with .Values.podAnnotations }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- define "mousse.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false  # They would add MOUSSE_* variables.
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile:
    type: RuntimeDefault
{{- range $field, $value := dict
  "imagePullSecrets" .Values.image.pullSecrets
  "nodeSelector" .Values.nodeSelector
  "tolerations" .Values.tolerations
  "affinity" .Values.affinity }}
{{- with $value }}
{{ $field }}:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}

{{- define "mousse.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  capabilities:
    drop: [ALL]
{{- with .Values.secretVariables }}
envFrom:
  - secretRef:
      name: {{ . }}
{{- end }}
{{- end }}

{{- define "mousse.connection" -}}
{{- $brokers := include "mousse.either" (dict "root" . "key" "brokers" "value" .Values.brokers) -}}
{{- include "mousse.variables" (dict
  "BROKERS" (required "Set brokers, as in --set brokers={kafka:9092}" $brokers)
  "NAME" (include "mousse.prefix" .)
  "METRICS_HOST" "0.0.0.0") | trim -}}
{{- end }}

{{- define "mousse.mounts" -}}
- {name: settings, mountPath: /etc/mousse/settings, readOnly: true}
{{- if .Values.secretFiles }}
- {name: secrets, mountPath: /etc/mousse/secrets, readOnly: true}
{{- end }}
{{- end }}

{{- define "mousse.volumes" -}}
- name: settings
  configMap:
    name: {{ include "mousse.name" . }}
{{- with .Values.secretFiles }}
- name: secrets
  secret:
    secretName: {{ . }}
{{- end }}
{{- end }}
