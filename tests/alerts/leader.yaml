rule_files: [../../helm/tailcache/files/alerts.yaml]
tests:
  - name: an installation with only standbys fires, and one that changes its leader does not
    interval: 1m
    input_series:
      - {series: 'tailcache_leader{namespace="healthy", job="tailcache", pod="a"}', values: 1x2 stale}
      - {series: 'tailcache_leader{namespace="healthy", job="tailcache", pod="b"}', values: 0x3 1x10}
      - {series: 'tailcache_leader{namespace="broken", job="tailcache", pod="a"}', values: 0x14}
      - {series: 'tailcache_leader{namespace="broken", job="tailcache", pod="b"}', values: 0x14}
    alert_rule_test:
      - {alertname: TailcacheNoLeader, eval_time: 4m, exp_alerts: []}
      - alertname: TailcacheNoLeader
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: broken, job: tailcache}
            exp_annotations: &annotations
              summary: No tailcache operator leads, or none is scraped.
              description: The caches keep their limits, and the other alerts are blind. Check the operator's pods and logs.

  - name: an operator that is gone fires
    interval: 1m
    input_series:
      - {series: 'tailcache_leader{namespace="tailcache", job="tailcache", pod="a"}', values: 1x2 stale}
    alert_rule_test:
      - {alertname: TailcacheNoLeader, eval_time: 7m, exp_alerts: []}
      - alertname: TailcacheNoLeader
        eval_time: 11m
        exp_alerts:
          - {exp_labels: {severity: warning}, exp_annotations: *annotations}
