"""What `mousse run` adds to the dataflow: recovery, the cluster, signals and monitoring."""
