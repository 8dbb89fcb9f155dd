image:
  # No image is published: build deploy/Dockerfile and push it to a registry of your own.
  repository: bytewax-mousse
  tag: ""  # The chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []

brokers: ""  # Required: host:port, joined by commas.
topics: []  # Required.
name: ""  # Prefix of the output topics, and the consumer group. The release's name, if empty.

# The rest of the settings, as the text of a TOML file. Keep secrets out of it.
settings: ""

# A Secret of variables, such as MOUSSE_KAFKA_SASL_PASSWORD.
secretVariables: ""
# A Secret of files, such as certificates. It is mounted at /etc/mousse/secrets.
secretFiles: ""

# Pods, and worker threads in each. More workers in all than input partitions gains nothing.
replicas: 1
workers: 1

state:
  size: 10Gi  # Of each pod's volume. Pod 0 holds the state of the whole cluster.
  storageClass: ""
  # A ReadWriteMany claim to use instead, in which every pod saves its own models.
  sharedClaim: ""

# Time to drain and take a snapshot. Raise it if mousse_snapshot_seconds adds up to half of this.
terminationGracePeriodSeconds: 120

clusterDomain: cluster.local
podMonitor: false  # For the Prometheus Operator.

resources:
  requests:
    cpu: "1"
    memory: 1Gi
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
