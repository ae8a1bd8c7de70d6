# Prometheus alerting rules for tailcache. docs/monitoring.md explains each.
#
# Only the leader reports on policies. So that a change of leader neither resolves an alert nor restarts its clock,
# every rule looks back two minutes and drops the labels that name a replica.
groups:
  - name: tailcache
    rules:
      - alert: TailcacheObjectiveMissed
        expr: |
          max by (policy_namespace, policy) (
            last_over_time(tailcache_policy_condition{condition="ObjectiveMet", reason="AboveTarget"}[2m])
          ) == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Tail latency is above its target.
          description: >-
            {{ $labels.policy_namespace }}/{{ $labels.policy }} has missed its target for 15 minutes.
            `kubectl tailcache -n {{ $labels.policy_namespace }} {{ $labels.policy }}` shows which backend is blamed.

      - alert: TailcachePolicyStalled
        expr: |
          max by (policy_namespace, policy, reason) (
            last_over_time(tailcache_policy_condition{condition="Stalled"}[2m])
          ) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A policy cannot run until someone corrects it.
          description: >-
            {{ $labels.policy_namespace }}/{{ $labels.policy }} is stalled with {{ $labels.reason }}.
            `kubectl tailcache -n {{ $labels.policy_namespace }} {{ $labels.policy }}` names the cure.

      # One outage passes through several of these reasons, so the reason is not a label.
      - alert: TailcacheSignalLost
        expr: |
          max by (policy_namespace, policy) (
            last_over_time(
              tailcache_policy_condition{condition="Ready", reason=~"PrometheusUnavailable|NoSignal|StaleSignal"}[2m]
            )
          ) == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A policy cannot read its latency signal, so memory does not follow the blame.
          description: >-
            {{ $labels.policy_namespace }}/{{ $labels.policy }} has had no usable signal for 10 minutes.
            `kubectl tailcache -n {{ $labels.policy_namespace }} {{ $labels.policy }}` names the cure.

      # Some backend is always blamed, so blame counts only while the objective is missed. A backend whose memory is
      # still growing may yet recover, and one under Recommend or suspend was never given any.
      - alert: TailcacheMemoryDoesNotHelp
        expr: |
          max by (policy_namespace, policy, backend) (avg_over_time(tailcache_backend_blame_ratio[2m])) > 0.5
          and on (policy_namespace, policy)
            last_over_time(tailcache_policy_condition{condition="ObjectiveMet", reason="AboveTarget"}[2m])
          and on (policy_namespace, policy)
            last_over_time(tailcache_policy_condition{condition="Ready", reason="Rebalancing"}[2m])
          unless
            max by (policy_namespace, policy, backend) (max_over_time(tailcache_backend_allocated_bytes[2m]))
            > 1.05 * max by (policy_namespace, policy, backend) (
              max_over_time(tailcache_backend_allocated_bytes[2m] offset 10m)
            )
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: One backend holds up the slow requests, and moving memory has not cured it.
          description: >-
            {{ $labels.backend }} keeps {{ $labels.policy_namespace }}/{{ $labels.policy }} above its target, and its
            caches have stopped growing. If they are full, raise the budget or its max; if not, scale or repair the backend.

      # A miss ratio that doubles from next to nothing is no harm, so it must rise by two points as well.
      - alert: TailcacheMissesJumped
        expr: |
          (
            sum by (policy_namespace, policy, backend) (rate(tailcache_backend_lookups_total{result="miss"}[5m]))
            / sum by (policy_namespace, policy, backend) (rate(tailcache_backend_lookups_total[5m]))
          ) > 0.02 + 2 * (
            sum by (policy_namespace, policy, backend) (rate(tailcache_backend_lookups_total{result="miss"}[30m] offset 1h))
            / sum by (policy_namespace, policy, backend) (rate(tailcache_backend_lookups_total[30m] offset 1h))
          )
          and
            max by (policy_namespace, policy, backend) (max_over_time(tailcache_backend_allocated_bytes[2m]))
            < 0.9 * min by (policy_namespace, policy, backend) (
              min_over_time(tailcache_backend_allocated_bytes[30m] offset 1h)
            )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A backend misses far more often since it gave memory.
          description: >-
            {{ $labels.backend }} of {{ $labels.policy_namespace }}/{{ $labels.policy }} has less memory than an hour ago,
            and over twice the miss ratio. If it cannot bear that load, give it a min.

      - alert: TailcacheCachesHeld
        expr: |
          max by (policy_namespace, policy, backend, reason) (last_over_time(tailcache_backend_held_caches[2m])) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Some caches cannot be resized.
          description: >-
            Caches of {{ $labels.backend }} have been held with {{ $labels.reason }} for 30 minutes.
            `kubectl tailcache -n {{ $labels.policy_namespace }} {{ $labels.policy }}` names them and the cure.

      # By namespace, job and service, so that the leader of one release does not vouch for another. A release that
      # reports nothing counts as having no leader while it has targets, and for an hour after its last report.
      - alert: TailcacheNoLeader
        expr: |
          absent_over_time(tailcache_leader[2m])
          or on ()
          max by (namespace, job, service) (
            max_over_time(tailcache_leader[2m])
            or 0 * max_over_time(up{job="tailcache"}[2m])
            or 0 * max_over_time(tailcache_leader[1h])
          ) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: No tailcache operator leads, or none is scraped.
          description: The caches keep their limits, and the other alerts are blind. Check the operator's pods and logs.
