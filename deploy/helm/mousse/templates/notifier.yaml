{{- $nodes := include "mousse.either" (dict "root" . "key" "notify.alertmanager" "value" .Values.notifier.alertmanager) }}
{{- if or .Values.notifier.enabled $nodes (include "mousse.setting" (dict "root" . "key" "notify.webhook")) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "mousse.name" . }}-notifier
  labels:
    {{- include "mousse.notifierLabels" . | nindent 4 }}
spec:
  replicas: 1
  strategy:
    type: Recreate  # Two at once would tell a webhook everything twice.
  selector:
    matchLabels:
      {{- include "mousse.notifierLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mousse.notifierLabels" . | nindent 8 }}
      annotations:
        {{- include "mousse.annotations" . | nindent 8 }}
    spec:
      {{- include "mousse.pod" . | nindent 6 }}
      containers:
        - name: notifier
          {{- include "mousse.container" . | nindent 10 }}
          args: [notify, /etc/mousse/settings/mousse.toml]
          env:
            {{- include "mousse.connection" . | nindent 12 }}
            {{- include "mousse.variables" (dict
              "NOTIFY_ALERTMANAGER" (join "," .Values.notifier.alertmanager)
              "NOTIFY_METRICS_PORT" (include "mousse.either" (dict "root" . "key" "notify.metrics_port" "value" 9464))) | trim | nindent 12 }}
          ports:
            - name: metrics
              containerPort: 9464
          resources:
            {{- toYaml .Values.notifier.resources | nindent 12 }}
          volumeMounts:
            {{- include "mousse.mounts" . | nindent 12 }}
      volumes:
        {{- include "mousse.volumes" . | nindent 8 }}
{{- end }}
