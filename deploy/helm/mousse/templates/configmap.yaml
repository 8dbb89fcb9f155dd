apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "mousse.name" . }}
  labels:
    {{- include "mousse.labels" . | nindent 4 }}
data:
  mousse.toml: {{ .Values.settings | quote }}
