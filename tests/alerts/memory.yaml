rule_files: [../../helm/tailcache/files/alerts.yaml]
tests:
  - name: only a backend that has stopped growing and still causes a miss fires
    interval: 1m
    input_series:
      # Fires, across a change of leader.
      - series: tailcache_policy_condition{pod="a", policy_namespace="shop", policy="stuck", condition="ObjectiveMet", reason="AboveTarget"}
        values: 0x15 stale
      - series: tailcache_policy_condition{pod="a", policy_namespace="shop", policy="stuck", condition="Ready", reason="Rebalancing"}
        values: 1x15 stale
      - series: tailcache_backend_blame_ratio{pod="a", policy_namespace="shop", policy="stuck", backend="catalog"}
        values: 0.9x15 stale
      - series: tailcache_backend_allocated_bytes{pod="a", policy_namespace="shop", policy="stuck", backend="catalog"}
        values: 900x15 stale
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="stuck", condition="ObjectiveMet", reason="AboveTarget"}
        values: _x17 0x20
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="stuck", condition="Ready", reason="Rebalancing"}
        values: _x17 1x20
      - series: tailcache_backend_blame_ratio{pod="b", policy_namespace="shop", policy="stuck", backend="catalog"}
        values: _x17 0.9x20
      - series: tailcache_backend_allocated_bytes{pod="b", policy_namespace="shop", policy="stuck", backend="catalog"}
        values: _x17 900x20
      # Has little of the blame.
      - series: tailcache_backend_blame_ratio{pod="b", policy_namespace="shop", policy="stuck", backend="reviews"}
        values: 0.1x40
      # Is still growing.
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="growing", condition="ObjectiveMet", reason="AboveTarget"}
        values: 0x40
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="growing", condition="Ready", reason="Rebalancing"}
        values: 1x40
      - series: tailcache_backend_blame_ratio{pod="b", policy_namespace="shop", policy="growing", backend="catalog"}
        values: 0.9x40
      - series: tailcache_backend_allocated_bytes{pod="b", policy_namespace="shop", policy="growing", backend="catalog"}
        values: 100+10x40
      # Meets its objective.
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="met", condition="ObjectiveMet", reason="WithinTarget"}
        values: 1x40
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="met", condition="Ready", reason="Rebalancing"}
        values: 1x40
      - series: tailcache_backend_blame_ratio{pod="b", policy_namespace="shop", policy="met", backend="catalog"}
        values: 0.9x40
      # Was never given memory.
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="trial", condition="ObjectiveMet", reason="AboveTarget"}
        values: 0x40
      - series: tailcache_policy_condition{pod="b", policy_namespace="shop", policy="trial", condition="Ready", reason="Recommending"}
        values: 1x40
      - series: tailcache_backend_blame_ratio{pod="b", policy_namespace="shop", policy="trial", backend="catalog"}
        values: 0.9x40
    alert_rule_test:
      - {alertname: TailcacheMemoryDoesNotHelp, eval_time: 29m, exp_alerts: []}
      - alertname: TailcacheMemoryDoesNotHelp
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, policy_namespace: shop, policy: stuck, backend: catalog}
            exp_annotations:
              summary: One backend holds up the slow requests, and moving memory has not cured it.
              description: >-
                catalog keeps shop/stuck above its target, and its caches have stopped growing. If they are full, raise
                the budget or its max; if not, scale or repair the backend.
