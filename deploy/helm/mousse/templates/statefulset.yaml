{{- $name := include "mousse.name" . }}
{{- range list "state_dir" "metrics.host" "metrics.port" "cluster.addresses" "cluster.process_id" "cluster.pod_name" }}
{{- if include "mousse.setting" (dict "root" $ "key" .) }}
{{- fail (printf "the chart sets %s itself: take it out of settings" .) }}
{{- end }}
{{- end }}
{{- $topics := include "mousse.either" (dict "root" . "key" "topics" "value" .Values.topics) }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels:
    {{- include "mousse.labels" . | nindent 4 }}
spec:
  serviceName: {{ $name }}
  replicas: {{ .Values.replicas }}
  # A cluster starts and stops as a whole, so its pods cannot be replaced one at a time.
  podManagementPolicy: Parallel
  updateStrategy:
    type: {{ ternary "OnDelete" "RollingUpdate" (gt (int .Values.replicas) 1) }}
  selector:
    matchLabels:
      {{- include "mousse.labels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "mousse.labels" . | nindent 8 }}
      annotations:
        {{- include "mousse.annotations" . | nindent 8 }}
    spec:
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      {{- include "mousse.pod" . | nindent 6 }}
      {{- with .Values.initContainers }}
      initContainers:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      containers:
        - name: mousse
          {{- include "mousse.container" . | nindent 10 }}
          args: [run, /etc/mousse/settings/mousse.toml]
          env:
            {{- include "mousse.connection" . | nindent 12 }}
            {{- include "mousse.variables" (dict
              "TOPICS" (required "Set topics, as in --set topics={metrics}" $topics)
              "STATE_DIR" "/var/lib/mousse/state"
              "METRICS_PORT" 9464
              "CLUSTER_WORKERS" (include "mousse.either" (dict "root" . "key" "cluster.workers" "value" .Values.workers))
              "CLUSTER_ADDRESSES" (include "mousse.addresses" .)
              "CLUSTER_SHARED_STATE_DIR" (not (empty .Values.state.sharedClaim))) | trim | nindent 12 }}
            - name: MOUSSE_CLUSTER_POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          ports:
            - name: metrics
              containerPort: 9464
            - name: cluster
              containerPort: {{ include "mousse.clusterPort" . }}
          startupProbe:
            httpGet: {path: /live, port: metrics}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /live, port: metrics}
            timeoutSeconds: 10
            failureThreshold: 12
          readinessProbe:
            httpGet: {path: /ready, port: metrics}
            timeoutSeconds: 10
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: state, mountPath: /var/lib/mousse}
            {{- include "mousse.mounts" . | nindent 12 }}
            {{- if .Values.files }}
            - {name: files, mountPath: /etc/mousse/files, readOnly: true}
            {{- end }}
      volumes:
        {{- with .Values.files }}
        - name: files
          {{- toYaml . | nindent 10 }}
        {{- end }}
        {{- include "mousse.volumes" . | nindent 8 }}
        {{- with .Values.state.sharedClaim }}
        - name: state
          persistentVolumeClaim:
            claimName: {{ . }}
        {{- end }}
  {{- if not .Values.state.sharedClaim }}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.state.storageClass }}
        storageClassName: {{ . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.state.size }}
  {{- end }}
