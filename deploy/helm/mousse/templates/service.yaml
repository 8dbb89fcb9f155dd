apiVersion: v1
kind: Service
metadata:
  name: {{ include "mousse.name" . }}
  labels:
    {{- include "mousse.labels" . | nindent 4 }}
spec:
  clusterIP: None
  # A pod is not ready until it has found its peers by these names.
  publishNotReadyAddresses: true
  selector:
    {{- include "mousse.labels" . | nindent 4 }}
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics
