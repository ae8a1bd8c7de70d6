# Keeps a cache's maxmemory at three quarters of its container's memory limit, while something else resizes that
# container in place, such as a VerticalPodAutoscaler. It needs no Prometheus.
#
#   kubectl apply -n shop -f examples/follow-container.yaml
#
# Configure the Redis with a maxmemory that fits its smallest container, since a restart brings that back.
apiVersion: tailcache.dev/v1alpha1
kind: TailCachePolicy
metadata:
  name: follow-container
spec:
  strategy: Static
  budget:
    per: Pod
    memory: 64Gi         # more than any container will have, so that the container decides
    headroomPercent: 25  # of the container, left free
  backends:
    - name: catalog
      selector:
        matchLabels: {app: catalog-cache}
      redis: {}
