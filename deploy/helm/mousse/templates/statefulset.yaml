{{- $name := include "mousse.name" . }}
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
        checksum/settings: {{ sha256sum .Values.settings }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would add MOUSSE_* variables.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: mousse
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [run, /etc/mousse/settings/mousse.toml]
          env:
            {{- $variables := dict
              "BROKERS" (required "Set brokers, as in --set brokers=kafka:9092" .Values.brokers)
              "TOPICS" (required "Set topics, as in --set topics={metrics}" (join "," .Values.topics))
              "NAME" (.Values.name | default .Release.Name)
              "STATE_DIR" "/var/lib/mousse/state"
              "METRICS_HOST" "0.0.0.0"
              "METRICS_PORT" 9464
              "CLUSTER_WORKERS" .Values.workers
              "CLUSTER_ADDRESSES" (include "mousse.addresses" .)
              "CLUSTER_SHARED_STATE_DIR" (not (empty .Values.state.sharedClaim)) }}
            {{- range $variable, $value := $variables }}
            - name: MOUSSE_{{ $variable }}
              value: {{ quote $value }}
            {{- end }}
            - name: MOUSSE_CLUSTER_POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          {{- with .Values.secretVariables }}
          envFrom:
            - secretRef:
                name: {{ . }}
          {{- end }}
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
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: state, mountPath: /var/lib/mousse}
            - {name: settings, mountPath: /etc/mousse/settings, readOnly: true}
            {{- if .Values.secretFiles }}
            - {name: secrets, mountPath: /etc/mousse/secrets, readOnly: true}
            {{- end }}
      volumes:
        - name: settings
          configMap:
            name: {{ $name }}
        {{- with .Values.secretFiles }}
        - name: secrets
          secret:
            secretName: {{ . }}
        {{- end }}
        {{- with .Values.state.sharedClaim }}
        - name: state
          persistentVolumeClaim:
            claimName: {{ . }}
        {{- end }}
      {{- range $field, $value := dict
        "imagePullSecrets" .Values.image.pullSecrets
        "nodeSelector" .Values.nodeSelector
        "tolerations" .Values.tolerations
        "affinity" .Values.affinity }}
      {{- with $value }}
      {{ $field }}:
        {{- toYaml . | nindent 8 }}
      {{- end }}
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
