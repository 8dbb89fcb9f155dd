image:
  # No image is published: build deploy/Dockerfile and push it to a registry of your own.
  repository: bytewax-mousse
  tag: ""  # The chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: []

# Give these four here or in `settings`. The chart refuses two different values.
brokers: []  # Required. Each is host:port.
topics: []  # Required.
name: ""  # Prefix of the output topics, and the consumer group. The release's name, if unset.
workers: null  # Threads in each pod; 1 if unset.

# The rest of the settings, as the text of a TOML file. Keep secrets out of it.
settings: ""

# A Secret of variables, such as MOUSSE_KAFKA_SASL_PASSWORD.
secretVariables: ""
# A Secret of files, such as certificates. It is mounted at /etc/mousse/secrets.
secretFiles: ""

# Files that are too large for a Secret, such as the models that `mousse detect --save-models` made.
# This is any volume source, such as {persistentVolumeClaim: {claimName: models}} or
# {image: {reference: ...}}. It is mounted read-only at /etc/mousse/files.
files: {}
# Containers to run before the service, such as one that downloads into `files: {emptyDir: {}}`.
initContainers: []

# More workers in all than input partitions gains nothing.
replicas: 1

state:
  size: 10Gi  # Of each pod's volume. It holds that pod's partitions.
  storageClass: ""
  # A ReadWriteMany claim to use instead. A cluster does not need one.
  sharedClaim: ""

# Time to drain and take a snapshot, and to copy that to Kafka.
terminationGracePeriodSeconds: 120

# `mousse notify` runs if a destination is given here or in `settings`.
notifier:
  alertmanager: []  # The URL of every node.
  enabled: false  # Set it if the only destination is in `secretVariables`.
  resources:
    requests:
      cpu: 100m
      memory: 256Mi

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
