apiVersion: v2
name: mousse
description: Change-point detection for high-dimensional Kafka streams with gaps
type: application
version: 0.4.0
appVersion: 0.4.0
