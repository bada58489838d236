# Prometheus alert rules, for a scrape job called "lockstep".
groups:
  - name: lockstep
    rules:
      - alert: LockstepDown
        expr: up{job="lockstep"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: LockstepWritesWait
        expr: lockstep_peer_ack_lag_seconds > 5
        labels: { severity: critical }
        annotations:
          summary: "Updates at {{ $labels.instance }} are waiting for {{ $labels.peer }}."
      - alert: LockstepNotReady
        expr: lockstep_ready == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot take updates. `lockstep status` says why."
      - alert: LockstepCopyMissing
        expr: lockstep_members < lockstep_replicas
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Updates at {{ $labels.instance }} are not reaching every replica."
      - alert: LockstepMembersFlap
        expr: delta(lockstep_epoch[15m]) > 8
        labels: { severity: warning }
        annotations:
          summary: "The members keep changing. Look for a bad link or disk, or raise failover."
      - alert: LockstepMixedReleases
        expr: lockstep_releases > 1
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} and its peers run different releases. `lockstep member list` shows them."
      - alert: LockstepUpgradeWaiting
        expr: lockstep_upgrade_waiting == 1
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "Every peer of {{ $labels.instance }} runs the new release. `lockstep upgrade` finishes the upgrade."
      - alert: LockstepSlowDisk
        expr: histogram_quantile(0.99, rate(lockstep_sync_seconds_bucket[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Syncs at {{ $labels.instance }} are slow, and every update waits for them."
      - alert: LockstepClockSkew
        expr: abs(lockstep_peer_clock_offset_seconds) - lockstep_peer_clock_error_seconds > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The clocks of {{ $labels.instance }} and {{ $labels.peer }} disagree."
      - alert: LockstepTimeAhead
        expr: lockstep_time_ahead_seconds > 5
        labels: { severity: warning }
        annotations:
          summary: "The ledger's time is ahead of the clocks at {{ $labels.instance }}, so entries are dated too late."
      - alert: LockstepOverloaded
        expr: sum by (instance) (rate(lockstep_requests_total{code="RESOURCE_EXHAUSTED"}[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is turning calls away."
      - alert: LockstepCertificateExpires
        expr: lockstep_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.instance }} runs out within 30 days."
      - alert: LockstepReloadFails
        expr: lockstep_reload_failing == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot use its new {{ $labels.files }}, and would not restart."
