"""A file through the service's dataflow: `mousse detect`, and the reading side of `produce`."""
