# A Redis for each backend of a storefront, with one budget for them all.
#
#   kubectl apply -n shop -f examples/redis-per-backend.yaml
#
# The storefront itself is yours. It must publish the histogram that docs/signal.md describes.
apiVersion: tailcache.dev/v1alpha1
kind: TailCachePolicy
metadata:
  name: storefront
spec:
  minPercent: 10  # a backend keeps at least this much of its share by weight
  objectives:
    - metric: http_request_duration_seconds
      matchLabels: {app: storefront}
      percentile: 99
      target: 150ms
  budget:
    memory: 2Gi  # the sum of every cache's maxmemory
  backends:
    - name: catalog
      blamedAs: [catalog, pricing]  # this cache fronts both services
      weight: 2                     # the split that `strategy: Static` returns to
      min: 512Mi                    # over both of its pods
      selector:
        matchLabels: {app: catalog-cache}
      redis: {}
    - name: reviews
      weight: 1
      selector:
        matchLabels: {app: reviews-cache}
      redis: {}
    - name: recommendations
      weight: 1
      max: 768Mi  # more than this brings it no more hits
      selector:
        matchLabels: {app: recommendations-cache}
      redis: {}

# What matters in the caches below:
# - maxmemory is only where each one starts.
# - allkeys-lru marks it as a cache. tailcache does not resize a Redis that may be a data store.
# - activedefrag lets the process give memory back after a shrink.
# - The container's limit is the room to grow: maxmemory stays 25% under it.
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: catalog-cache
spec:
  serviceName: catalog-cache
  replicas: 2
  selector:
    matchLabels: {app: catalog-cache}
  template:
    metadata:
      labels: {app: catalog-cache}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 999, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: redis
          image: docker.io/library/redis:7.4
          args: [--maxmemory, 512mb, --maxmemory-policy, allkeys-lru, --activedefrag, "yes", --save, ""]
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
  name: catalog-cache
spec:
  clusterIP: None
  selector: {app: catalog-cache}
  ports:
    - port: 6379
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: reviews-cache
spec:
  serviceName: reviews-cache
  replicas: 1
  selector:
    matchLabels: {app: reviews-cache}
  template:
    metadata:
      labels: {app: reviews-cache}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 999, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: redis
          image: docker.io/library/redis:7.4
          args: [--maxmemory, 512mb, --maxmemory-policy, allkeys-lru, --activedefrag, "yes", --save, ""]
          ports:
            - containerPort: 6379
          readinessProbe:
            tcpSocket: {port: 6379}
          resources:
            requests: {cpu: 100m, memory: 1536Mi}
            limits: {memory: 1536Mi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: Service
metadata:
  name: reviews-cache
spec:
  clusterIP: None
  selector: {app: reviews-cache}
  ports:
    - port: 6379
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: recommendations-cache
spec:
  serviceName: recommendations-cache
  replicas: 1
  selector:
    matchLabels: {app: recommendations-cache}
  template:
    metadata:
      labels: {app: recommendations-cache}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 999, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: redis
          image: docker.io/library/redis:7.4
          args: [--maxmemory, 512mb, --maxmemory-policy, allkeys-lru, --activedefrag, "yes", --save, ""]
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
  name: recommendations-cache
spec:
  clusterIP: None
  selector: {app: recommendations-cache}
  ports:
    - port: 6379
