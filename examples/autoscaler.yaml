# Adds replicas to the catalog backend while it is the reason that the policy shop/storefront misses its target.
# Needs KEDA, an objective with a `target`, and a Prometheus that scrapes the operator. See docs/monitoring.md.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: catalog
  namespace: shop
spec:
  scaleTargetRef:
    name: catalog # the backend's Deployment, not its cache
  minReplicaCount: 2
  maxReplicaCount: 10 # blame does not fall if replicas are not the cure, so set a limit that you can afford
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # Memory moves in seconds and costs nothing: let tailcache try first.
        scaleUp:
          stabilizationWindowSeconds: 300
          policies: [{type: Pods, value: 1, periodSeconds: 180}]
        scaleDown:
          stabilizationWindowSeconds: 1800
          policies: [{type: Pods, value: 1, periodSeconds: 600}]
  triggers:
    # The autoscaler follows the trigger that asks for most. This one sizes the backend while the target is met.
    - type: cpu
      metricType: Utilization
      metadata:
        value: "70"
    - type: prometheus
      metricType: Value # blame is a fraction, not a load to divide among replicas
      metadata:
        serverAddress: http://prometheus-operated.monitoring.svc:9090
        threshold: "0.5"
        ignoreNullValues: "false" # no signal is not the same as no blame: do not scale down on it
        # Target missed: the blame, but at least the threshold, so that no backend shrinks during a miss.
        # Target met: 0. No signal: empty.
        query: |
          clamp_min(
            max(tailcache_backend_blame_ratio{policy_namespace="shop", policy="storefront", backend="catalog"}), 0.5
          ) * (
            1 - max(tailcache_policy_condition{policy_namespace="shop", policy="storefront", condition="ObjectiveMet"})
          )
