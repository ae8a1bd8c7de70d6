# One stock Redis for all the backends of a storefront, and for its logins. tailcache gives the bottleneck more of the
# memory by touching its keys, and keeps every login for its whole TTL. It needs no module and no CONFIG.
#
#   kubectl apply -n shop -f examples/stock-redis.yaml
#   kubectl tailcache -n shop
#
# The storefront itself is yours. It must publish the histogram that docs/signal.md describes, and start each
# backend's keys with its keyPrefix.
apiVersion: tailcache.dev/v1alpha1
kind: TailCachePolicy
metadata:
  name: storefront
spec:
  steerBy: Touch  # Redis counts each touch as a hit; tailcache_shared_hit_ratio is the true hit ratio
  objectives:
    - metric: http_request_duration_seconds
      matchLabels: {app: storefront}
      target: 150ms
  backends:
    - name: catalog
      keyPrefix: "catalog:"
      selector:
        matchLabels: {app: shared-cache}
      redis: {}
    - name: reviews
      keyPrefix: "reviews:"
      selector:
        matchLabels: {app: shared-cache}
      redis: {}
    - name: logins
      keyPrefix: "session:"
      min: 64Mi  # none is evicted while they take less than this
      selector:
        matchLabels: {app: shared-cache}
      redis: {}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shared-cache
spec:
  replicas: 1
  selector:
    matchLabels: {app: shared-cache}
  template:
    metadata:
      labels: {app: shared-cache}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 999, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: redis
          image: docker.io/library/redis:7.4
          args: [--maxmemory, 768mb, --maxmemory-policy, allkeys-lru, --save, ""]
          ports:
            - containerPort: 6379
          readinessProbe:
            tcpSocket: {port: 6379}
          resources:
            requests: {cpu: 100m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: Service
metadata:
  name: shared-cache
spec:
  selector: {app: shared-cache}
  ports:
    - port: 6379
