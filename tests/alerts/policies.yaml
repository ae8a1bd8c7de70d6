# promtool test rules tests/alerts/*.yaml
#
# Replica a leads for the first minutes, nobody for one, and then b. Each case asks for every firing alert of one name,
# so the policies that are not expected are the cases that must not fire.
rule_files: [../../helm/tailcache/files/alerts.yaml]
tests:
  - name: a missed objective fires on time across a change of leader, and a short miss does not
    interval: 1m
    input_series:
      - series: tailcache_policy_condition{pod="a", policy_namespace="shop", policy="slow", condition="ObjectiveMet", reason="AboveTarget"}
        values: 0x5 stale
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="slow", condition="ObjectiveMet", reason="AboveTarget"}
        values: _x7 0x13 stale
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="spike", condition="ObjectiveMet", reason="AboveTarget"}
        values: 0x5 stale
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="spike", condition="ObjectiveMet", reason="WithinTarget"}
        values: _x6 1x30
    promql_expr_test:
      - {expr: &missed 'ALERTS{alertname="TailcacheObjectiveMissed", alertstate="firing"}', eval_time: 14m, exp_samples: []}
      - {expr: *missed, eval_time: 24m, exp_samples: []}
    alert_rule_test:
      - alertname: TailcacheObjectiveMissed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, policy_namespace: shop, policy: slow}
            exp_annotations:
              summary: Tail latency is above its target.
              description: shop/slow has missed its target for 15 minutes. `kubectl tailcache -n shop slow` shows which backend is blamed.

  - name: a stall fires once while two replicas report it
    interval: 1m
    input_series:
      - series: tailcache_policy_condition{pod="a", policy_namespace="shop", policy="twin", condition="Stalled", reason="Conflict"}
        values: 1x5
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="twin", condition="Stalled", reason="Conflict"}
        values: _x4 1x5
      - series: tailcache_policy_condition{pod="a", policy_namespace="shop", policy="fine", condition="Stalled", reason="AsExpected"}
        values: 0x9
    alert_rule_test:
      - {alertname: TailcachePolicyStalled, eval_time: 4m, exp_alerts: []}
      - alertname: TailcachePolicyStalled
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, policy_namespace: shop, policy: twin, reason: Conflict}
            exp_annotations:
              summary: A policy cannot run until someone corrects it.
              description: shop/twin is stalled with Conflict. `kubectl tailcache -n shop twin` names the cure.

  - name: a lost signal fires although its reason changes, and a quiet night does not
    interval: 1m
    input_series:
      - series: tailcache_policy_condition{pod="a", policy_namespace="shop", policy="blind", condition="Ready", reason="StaleSignal"}
        values: 0x3 stale
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="blind", condition="Ready", reason="NoSignal"}
        values: _x5 0x10
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="quiet", condition="Ready", reason="TooFewRequests"}
        values: 1x15
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="twin", condition="Ready", reason="Conflict"}
        values: 0x15
    alert_rule_test:
      - {alertname: TailcacheSignalLost, eval_time: 9m, exp_alerts: []}
      - alertname: TailcacheSignalLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, policy_namespace: shop, policy: blind}
            exp_annotations:
              summary: A policy cannot read its latency signal, so memory does not follow the blame.
              description: shop/blind has had no usable signal for 10 minutes. `kubectl tailcache -n shop blind` names the cure.

  - name: caches held for long fire, and a restart does not
    interval: 1m
    input_series:
      - series: tailcache_backend_held_caches{pod="a", policy_namespace="shop", policy="web", backend="catalog", reason="NotEvicting"}
        values: 2x5 stale
      - series: tailcache_backend_held_caches{pod="b", policy_namespace="shop", policy="web", backend="catalog", reason="NotEvicting"}
        values: _x7 2x30
      - series: tailcache_backend_held_caches{pod="b", policy_namespace="shop", policy="web", backend="reviews", reason="CacheUnreachable"}
        values: 1x3 0x30
    alert_rule_test:
      - {alertname: TailcacheCachesHeld, eval_time: 29m, exp_alerts: []}
      - alertname: TailcacheCachesHeld
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, policy_namespace: shop, policy: web, backend: catalog, reason: NotEvicting}
            exp_annotations:
              summary: Some caches cannot be resized.
              description: Caches of catalog have been held with NotEvicting for 30 minutes. `kubectl tailcache -n shop web` names them and the cure.
