{{- if .Values.podMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "mousse.name" . }}
  labels:
    {{- include "mousse.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "mousse.labels" . | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
{{- end }}
