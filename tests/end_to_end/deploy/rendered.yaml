# Rendered by chart.py from 961c1ddc0cd4a8d0ee9e198f4efc444b7fa2494e67a66b5a0231ee99e270527a
---
# Source: mousse/templates/networkpolicy.yaml
# Workers trust whatever reaches the cluster's port, so only their peers may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fleet-mousse
  labels:
    app.kubernetes.io/name: mousse
    app.kubernetes.io/instance: "fleet"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: mousse
      app.kubernetes.io/instance: "fleet"
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: metrics
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: mousse
              app.kubernetes.io/instance: "fleet"

---
# Source: mousse/templates/configmap.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: fleet-mousse
  labels:
    app.kubernetes.io/name: mousse
    app.kubernetes.io/instance: "fleet"
data:
  mousse.toml: "[detector]\narl = 5000\n[kafka]\nsecurity.protocol = \"SASL_SSL\"\nsasl.mechanism = \"PLAIN\"\nssl.ca.location = \"/etc/mousse/secrets/ca.pem\"\n"

---
# Source: mousse/templates/service.yaml
apiVersion: v1
kind: Service
metadata:
  name: fleet-mousse
  labels:
    app.kubernetes.io/name: mousse
    app.kubernetes.io/instance: "fleet"
spec:
  clusterIP: None
  # A pod is not ready until it has found its peers by these names.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: mousse
    app.kubernetes.io/instance: "fleet"
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics

---
# Source: mousse/templates/statefulset.yaml
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: fleet-mousse
  labels:
    app.kubernetes.io/name: mousse
    app.kubernetes.io/instance: "fleet"
spec:
  serviceName: fleet-mousse
  replicas: 2
  # A cluster starts and stops as a whole, so its pods cannot be replaced one at a time.
  podManagementPolicy: Parallel
  updateStrategy:
    type: OnDelete
  selector:
    matchLabels:
      app.kubernetes.io/name: mousse
      app.kubernetes.io/instance: "fleet"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: mousse
        app.kubernetes.io/instance: "fleet"
      annotations:
        checksum/settings: 271850751d2328de8588054497ed0683ed5defaeb07a44f1edfd69635a30f0bb
    spec:
      terminationGracePeriodSeconds: 120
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
          image: "registry.example.com/bytewax-mousse:0.1.0"
          imagePullPolicy: IfNotPresent
          args: [run, /etc/mousse/settings/mousse.toml]
          env:
            - name: MOUSSE_BROKERS
              value: "kafka:9092"
            - name: MOUSSE_CLUSTER_ADDRESSES
              value: "fleet-mousse-0.fleet-mousse.ops.svc.cluster.local:2102,fleet-mousse-1.fleet-mousse.ops.svc.cluster.local:2102"
            - name: MOUSSE_CLUSTER_SHARED_STATE_DIR
              value: "false"
            - name: MOUSSE_CLUSTER_WORKERS
              value: "1"
            - name: MOUSSE_METRICS_HOST
              value: "0.0.0.0"
            - name: MOUSSE_METRICS_PORT
              value: "9464"
            - name: MOUSSE_NAME
              value: "fleet"
            - name: MOUSSE_STATE_DIR
              value: "/var/lib/mousse/state"
            - name: MOUSSE_TOPICS
              value: "metrics"
            - name: MOUSSE_CLUSTER_POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          envFrom:
            - secretRef:
                name: kafka-login
          ports:
            - name: metrics
              containerPort: 9464
            - name: cluster
              containerPort: 2102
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
            requests:
              cpu: "1"
              memory: 1Gi
          volumeMounts:
            - {name: state, mountPath: /var/lib/mousse}
            - {name: settings, mountPath: /etc/mousse/settings, readOnly: true}
            - {name: secrets, mountPath: /etc/mousse/secrets, readOnly: true}
      volumes:
        - name: settings
          configMap:
            name: fleet-mousse
        - name: secrets
          secret:
            secretName: kafka-certificates
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
