# Between them, these policies have every field of spec and status that 0.1.0 and 0.2.0 could store. Only add to them.
- apiVersion: tailcache.dev/v1alpha1
  kind: TailCachePolicy
  metadata: {name: resized}
  spec:
    mode: Apply
    strategy: RobinHood
    suspend: false
    sampleKeys: true
    interval: 5s
    taxPercent: 1.5
    maxStepPercent: 5.5
    minPercent: 12.5
    prometheus: {url: "http://prometheus:9090", tenant: shop, secretRef: {name: metrics, passwordKey: secret}}
    budget: {memory: 1Gi, per: Policy, headroomPercent: 25.5, slackPercent: 25.5}
    objectives:
      - name: pages
        metric: http_server_request_duration_seconds
        matchLabels: {job: shop}
        backendLabel: blocking_backend
        unit: Seconds
        percentile: 99.5
        target: 150ms
        window: 1m
        minRequests: 10
        weight: 1.5
        calls: {metric: db_duration, backendLabel: db, matchLabels: {job: shop}, unit: Milliseconds}
      - {query: slow_requests, backendLabel: db, percentile: 99.5, window: 1m, minRequests: 10, weight: 0.5}
    backends:
      - name: catalog
        blamedAs: [catalog, search]
        selector: {matchLabels: {app: catalog}, matchExpressions: [{key: role, operator: NotIn, values: [sentinel]}]}
        container: redis
        resizePods: true
        min: 64Mi
        max: 768Mi
        weight: 1.5
        redis: {port: 6380, tls: true, serverName: catalog, secretRef: {name: catalog, passwordKey: secret}}
      - name: reviews
        addresses: ["reviews:11211"]
        weight: 0.5
        memcached: {tls: true, serverName: reviews, releasesMemory: true, secretRef: {name: reviews, passwordKey: secret}}
  status:
    observedGeneration: 1
    lastStepTime: "2026-06-01T12:00:00Z"
    conditions:
      - {type: Ready, status: "True", reason: Rebalancing, message: "", observedGeneration: 1, lastTransitionTime: "2026-06-01T11:00:00Z"}
    latency: 180ms
    bottleneck: catalog
    advice: lower minPercent
    warnings: [blame for cart matches no backend]
    unallocated: 32Mi
    recommendedBudget: 640Mi
    objectives:
      - {name: pages, latency: 180ms, projectedLatency: 120ms, target: 150ms, met: false, blameEstimated: true, requests: 42}
    backends:
      - name: catalog
        blamePercent: 90.5
        reason: PodNotResized
        message: it goes through when its node has room
        caches: 2
        readyCaches: 1
        allocated: 512Mi
        used: 500.5Mi
        target: 520Mi
        projected: 768Mi
        reserved: 64Mi
        initial: 384Mi
        initialBudgets: 2
        containers: 800Mi
        projectedContainers: 1200Mi
        configuredLimit: 192Mi
        snapshot: 256Mi
        missRatio: 0.25
        projectedMissRatio: 0.125
        projection: {low: 0.1, high: 0.2, extrapolated: true}
        missCurve:
          time: "2026-06-01T11:59:00Z"
          needed: 512Mi
          measuredUpTo: 512Mi
          points:
            - 64Mi 0.8000 0.7000 0.9000
            - 90.5Mi 0.7500 0.6500 0.8500
            - 128Mi 0.7000 0.6000 0.8000
            - 181Mi 0.6000 0.5000 0.7000
            - 256Mi 0.5000 0.4000 0.6000
            - 362Mi 0.4000 0.3000 0.5000
            - 512Mi 0.2500 0.2400 0.2600
            - 724Mi 0.1500 0.1000 0.2500
            - 1Gi 0.1000 0.0500 0.2500
      - {name: reviews, caches: 1, readyCaches: 1, peakResident: 640Mi}
- apiVersion: tailcache.dev/v1alpha1
  kind: TailCachePolicy
  metadata: {name: floating}
  spec:
    mode: Recommend
    strategy: Adaptive
    budget: {memory: 1Gi, min: 512Mi, per: Pod}
    objectives: [{metric: http_request_duration_seconds, target: 150ms}]
    backends: [{name: catalog, selector: {matchLabels: {app: shop}}, memcached: {port: 11212}}]
  status: {observedGeneration: 1}
- apiVersion: tailcache.dev/v1alpha1
  kind: TailCachePolicy
  metadata: {name: steered}
  spec:
    strategy: RobinHood
    objectives: [{metric: http_request_duration_seconds}]
    backends: [{name: catalog, keyPrefix: "catalog:", selector: {matchLabels: {app: shared}}, redis: {}}]
  status:
    observedGeneration: 1
    backends: [{name: catalog, caches: 1, readyCaches: 1, sharePercent: 62.5, projectedSharePercent: 75.5, cost: 1.25}]
