rule_files: [../../helm/tailcache/files/alerts.yaml]
tests:
  - name: only misses that jump after a backend gave memory fire
    interval: 1m
    input_series:
      # From 5% to 20%, with half the memory.
      - series: tailcache_backend_lookups_total{pod="a", policy_namespace="shop", policy="shop", backend="tax", result="miss"}
        values: 0+50x100 5200+200x40
      - series: tailcache_backend_lookups_total{pod="a", policy_namespace="shop", policy="shop", backend="tax", result="hit"}
        values: 0+950x100 95800+800x40
      - series: tailcache_backend_allocated_bytes{pod="a", policy_namespace="shop", policy="shop", backend="tax"}
        values: 900x100 450x40
      # The same with all its memory.
      - series: tailcache_backend_lookups_total{pod="a", policy_namespace="shop", policy="shop", backend="catalog", result="miss"}
        values: 0+50x100 5200+200x40
      - series: tailcache_backend_lookups_total{pod="a", policy_namespace="shop", policy="shop", backend="catalog", result="hit"}
        values: 0+950x100 95800+800x40
      - series: tailcache_backend_allocated_bytes{pod="a", policy_namespace="shop", policy="shop", backend="catalog"}
        values: 900x141
      # From 0.1% to 1%.
      - series: tailcache_backend_lookups_total{pod="a", policy_namespace="shop", policy="shop", backend="profile", result="miss"}
        values: 0+1x100 110+10x40
      - series: tailcache_backend_lookups_total{pod="a", policy_namespace="shop", policy="shop", backend="profile", result="hit"}
        values: 0+999x141
      - series: tailcache_backend_allocated_bytes{pod="a", policy_namespace="shop", policy="shop", backend="profile"}
        values: 900x100 450x40
    alert_rule_test:
      - {eval_time: 105m, alertname: TailcacheMissesJumped}
      - eval_time: 120m
        alertname: TailcacheMissesJumped
        exp_alerts:
          - exp_labels: {severity: warning, policy_namespace: shop, policy: shop, backend: tax}
            exp_annotations:
              summary: A backend misses far more often since it gave memory.
              description: >-
                tax of shop/shop has less memory than an hour ago,
                and over twice the miss ratio. If it cannot bear that load, give it a min.
