apiVersion: v2
name: tailcache
description: Cuts tail latency by moving cache memory to the backend that holds up the slowest requests
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.30.0-0"
keywords: [cache, latency, redis, valkey, memcached, operator]
annotations:
  artifacthub.io/license: Apache-2.0
  artifacthub.io/operator: "true"
