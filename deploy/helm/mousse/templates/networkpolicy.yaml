{{- if gt (int .Values.replicas) 1 }}
# Workers trust whatever reaches the cluster's port, so only their peers may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "mousse.name" . }}
  labels:
    {{- include "mousse.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "mousse.labels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: metrics
    - from:
        - podSelector:
            matchLabels:
              {{- include "mousse.labels" . | nindent 14 }}
{{- end }}
