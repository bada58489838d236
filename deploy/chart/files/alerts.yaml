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
  - name: lockstep-capacity
    rules:
      - alert: LockstepDiskFull
        expr: lockstep_members_short_of_disk > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} refuses updates, because a member's disk is down to its reserve."
      - alert: LockstepDiskLow
        expr: (lockstep_disk_free_bytes - lockstep_disk_reserve_bytes) / lockstep_disk_size_bytes < 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Less than a tenth of the disk at {{ $labels.instance }} is left for updates."
      - alert: LockstepDiskFillsInAWeek
        expr: lockstep_disk_time_left_seconds < 7 * 86400
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "At this rate, the disk at {{ $labels.instance }} is full within a week."
      - alert: LockstepDiskFillsSoon
        expr: lockstep_disk_time_left_seconds < 6 * 3600
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "At this rate, the disk at {{ $labels.instance }} is full within six hours."
      - alert: LockstepMemoryLow
        expr: lockstep_memory_bytes / lockstep_memory_limit_bytes > 0.85
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is near its limit of memory. Raise the limit, or lower `cache`."
      - alert: LockstepCacheTooSmall
        expr: >-
          rate(lockstep_cache_misses_total[15m]) > 5000
          and lockstep_cache_used_bytes / lockstep_cache_limit_bytes > 0.5
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} reads many accounts from disk. A larger `cache` would make it quicker."
      - alert: LockstepCheckpointSlow
        expr: lockstep_checkpoint_running_seconds > 60
        labels: { severity: warning }
        annotations:
          summary: "A checkpoint at {{ $labels.instance }} has taken over a minute, and updates may have to wait for it."
      - alert: LockstepScrubOverdue
        expr: lockstep_scrub_age_seconds > 2 * 86400 + lockstep_log_bytes / 5e6
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not checked its whole log for days, so damage may go unnoticed."
      - alert: LockstepBackupStalled
        expr: >-
          time() - max without (instance, pod) (max_over_time(lockstep_backup_timestamp_seconds[2d])) > 300
          and sum without (instance, pod, method, code) (increase(lockstep_requests_total{method="BackupPart"}[1d])) > 600
        labels: { severity: critical }
        annotations:
          summary: "The continuous backup is over five minutes behind."
      - alert: LockstepBackupOld
        expr: time() - max without (instance, pod) (max_over_time(lockstep_backup_timestamp_seconds[2d])) > 26 * 3600
        labels: { severity: critical }
        annotations:
          summary: "The last backup is over a day old."
      - alert: LockstepNoBackup
        expr: >-
          max without (instance, pod) (lockstep_ready)
          unless max without (instance, pod) (max_over_time(lockstep_backup_timestamp_seconds[2d]))
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Nothing backs this ledger up."
