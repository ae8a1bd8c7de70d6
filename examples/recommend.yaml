# A first try. Recommend mode reads Prometheus and the caches, and writes to nothing but the policy's status.
#
#   kubectl apply -n shop -f examples/recommend.yaml
#   kubectl tailcache -n shop
#
# Your service must publish the histogram that docs/signal.md describes. Until it does, the reason is NoSignal.
apiVersion: tailcache.dev/v1alpha1
kind: TailCachePolicy
metadata:
  name: first-try
spec:
  mode: Recommend  # change to Apply to resize the caches
  minPercent: 10   # a backend keeps at least this much of what it has now
  objectives:
    - metric: http_request_duration_seconds
      target: 150ms
  # With no budget, Apply only moves the memory that the caches have now.
  backends:
    - name: catalog  # a value of the histogram's blocking_backend label
      selector:
        matchLabels: {app: catalog-cache}
      redis: {}
    - name: reviews
      selector:
        matchLabels: {app: reviews-cache}
      redis: {}

# Two caches to try it on. If you have your own, delete the rest of this file and change the selectors.
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: catalog-cache
spec:
  serviceName: catalog-cache
  replicas: 1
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
          args: [--maxmemory, 256mb, --maxmemory-policy, allkeys-lru, --activedefrag, "yes", --save, ""]
          ports:
            - containerPort: 6379
          readinessProbe:
            tcpSocket: {port: 6379}
          resources:
            requests: {cpu: 100m, memory: 640Mi}
            limits: {memory: 640Mi}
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
          args: [--maxmemory, 256mb, --maxmemory-policy, allkeys-lru, --activedefrag, "yes", --save, ""]
          ports:
            - containerPort: 6379
          readinessProbe:
            tcpSocket: {port: 6379}
          resources:
            requests: {cpu: 100m, memory: 640Mi}
            limits: {memory: 640Mi}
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
