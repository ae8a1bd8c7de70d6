apiVersion: v1
kind: Namespace
metadata:
  name: tailcache-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
