# Test cases for the rules in deploy/alerts.yaml. deploy.sh runs them with `promtool test rules`.
rule_files: [../../deploy/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'lockstep_peer_ack_lag_seconds{instance="sf", peer="ny"}', values: 0 0.002 30 }
      - { series: 'lockstep_peer_ack_lag_seconds{instance="sf", peer="ldn"}', values: 0 0 0 }
      - { series: 'lockstep_members{instance="sf"}', values: 3 2x9 }
      - { series: 'lockstep_replicas{instance="sf"}', values: 3x10 }
      - { series: 'lockstep_time_ahead_seconds{instance="sf"}', values: 0 0 28800 }
    alert_rule_test:
      - { eval_time: 1m, alertname: LockstepTimeAhead, exp_alerts: [] }
      - eval_time: 2m
        alertname: LockstepTimeAhead
        exp_alerts:
          - exp_labels: { severity: warning, instance: sf }
            exp_annotations:
              summary: The ledger's time is ahead of the clocks at sf, so entries are dated too late.
      - { eval_time: 1m, alertname: LockstepWritesWait, exp_alerts: [] }
      - eval_time: 2m
        alertname: LockstepWritesWait
        exp_alerts:
          - exp_labels: { severity: critical, instance: sf, peer: ny }
            exp_annotations: { summary: Updates at sf are waiting for ny. }
      - { eval_time: 4m, alertname: LockstepCopyMissing, exp_alerts: [] }
      - eval_time: 7m
        alertname: LockstepCopyMissing
        exp_alerts:
          - exp_labels: { severity: warning, instance: sf }
            exp_annotations: { summary: Updates at sf are not reaching every replica. }
  - interval: 1m
    input_series:
      - { series: 'lockstep_releases{instance="sf"}', values: 2x1500 1x1500 }
      - { series: 'lockstep_upgrade_waiting{instance="sf"}', values: 0x1500 1x1500 }
    alert_rule_test:
      - { eval_time: 23h, alertname: LockstepMixedReleases, exp_alerts: [] }
      - eval_time: 24h30m
        alertname: LockstepMixedReleases
        exp_alerts:
          - exp_labels: { severity: info, instance: sf }
            exp_annotations:
              summary: sf and its peers run different releases. `lockstep member list` shows them.
      - { eval_time: 48h, alertname: LockstepUpgradeWaiting, exp_alerts: [] }
      - eval_time: 49h30m
        alertname: LockstepUpgradeWaiting
        exp_alerts:
          - exp_labels: { severity: info, instance: sf }
            exp_annotations:
              summary: Every peer of sf runs the new release. `lockstep upgrade` finishes the upgrade.
  - interval: 1m
    input_series:
      - { series: 'lockstep_members_short_of_disk{instance="sf"}', values: 0x9 1x9 }
      - { series: 'lockstep_disk_free_bytes{instance="sf"}', values: 300x9 140x9 }
      - { series: 'lockstep_disk_reserve_bytes{instance="sf"}', values: 50x19 }
      - { series: 'lockstep_disk_size_bytes{instance="sf"}', values: 1000x19 }
      - { series: 'lockstep_disk_time_left_seconds{instance="sf"}', values: Inf 90000x400 9000x30 }
      - { series: 'lockstep_memory_bytes{instance="sf"}', values: 80x9 90x9 }
      - { series: 'lockstep_memory_limit_bytes{instance="sf"}', values: 100x19 }
      - { series: 'lockstep_cache_misses_total{instance="sf"}', values: 0+600x99 60000+600000x99 }
      - { series: 'lockstep_cache_used_bytes{instance="sf"}', values: 70x199 }
      - { series: 'lockstep_cache_limit_bytes{instance="sf"}', values: 100x199 }
      - { series: 'lockstep_checkpoint_running_seconds{instance="sf"}', values: 0 5 65 }
      - { series: 'lockstep_scrub_age_seconds{instance="sf"}', values: 180000 200000 }
      - { series: 'lockstep_log_bytes{instance="sf"}', values: 1e11x1 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LockstepDiskFull, exp_alerts: [] }
      - eval_time: 12m
        alertname: LockstepDiskFull
        exp_alerts:
          - exp_labels: { severity: critical, instance: sf }
            exp_annotations:
              summary: "sf refuses updates, because a member's disk is down to its reserve."
      - { eval_time: 9m, alertname: LockstepDiskLow, exp_alerts: [] }
      - eval_time: 16m
        alertname: LockstepDiskLow
        exp_alerts:
          - exp_labels: { severity: warning, instance: sf }
            exp_annotations:
              summary: "Less than a tenth of the disk at sf is left for updates."
      - { eval_time: 5h, alertname: LockstepDiskFillsInAWeek, exp_alerts: [] }
      - eval_time: 6h5m
        alertname: LockstepDiskFillsInAWeek
        exp_alerts:
          - exp_labels: { severity: warning, instance: sf }
            exp_annotations:
              summary: "At this rate, the disk at sf is full within a week."
      - { eval_time: 6h30m, alertname: LockstepDiskFillsSoon, exp_alerts: [] }
      - eval_time: 7h
        alertname: LockstepDiskFillsSoon
        exp_alerts:
          - exp_labels: { severity: critical, instance: sf }
            exp_annotations:
              summary: "At this rate, the disk at sf is full within six hours."
      - { eval_time: 9m, alertname: LockstepMemoryLow, exp_alerts: [] }
      - eval_time: 16m
        alertname: LockstepMemoryLow
        exp_alerts:
          - exp_labels: { severity: warning, instance: sf }
            exp_annotations:
              summary: "sf is near its limit of memory. Raise the limit, or lower `cache`."
      - { eval_time: 99m, alertname: LockstepCacheTooSmall, exp_alerts: [] }
      - eval_time: 190m
        alertname: LockstepCacheTooSmall
        exp_alerts:
          - exp_labels: { severity: info, instance: sf }
            exp_annotations:
              summary: "sf reads many accounts from disk. A larger `cache` would make it quicker."
      - { eval_time: 1m, alertname: LockstepCheckpointSlow, exp_alerts: [] }
      - eval_time: 2m
        alertname: LockstepCheckpointSlow
        exp_alerts:
          - exp_labels: { severity: warning, instance: sf }
            exp_annotations:
              summary: "A checkpoint at sf has taken over a minute, and updates may have to wait for it."
      - { eval_time: 0m, alertname: LockstepScrubOverdue, exp_alerts: [] }
      - eval_time: 1m
        alertname: LockstepScrubOverdue
        exp_alerts:
          - exp_labels: { severity: warning, instance: sf }
            exp_annotations:
              summary: "sf has not checked its whole log for days, so damage may go unnoticed."
  # In the first ledger, a continuous backup stops after an hour. The second has no backup.
  - interval: 1m
    input_series:
      - { series: 'lockstep_ready{job="first", instance="sf"}', values: 1x1700 }
      - { series: 'lockstep_ready{job="second", instance="sf"}', values: 1x1700 }
      - { series: 'lockstep_backup_timestamp_seconds{job="first", instance="sf"}', values: 0+60x30 }
      - { series: 'lockstep_backup_timestamp_seconds{job="first", instance="ny"}', values: _x30 1800+60x30 }
      - { series: 'lockstep_requests_total{job="first", instance="sf", method="BackupPart"}', values: 0+60x30 }
    alert_rule_test:
      - { eval_time: 1h4m, alertname: LockstepBackupStalled, exp_alerts: [] }
      - eval_time: 1h6m
        alertname: LockstepBackupStalled
        exp_alerts:
          - exp_labels: { severity: critical, job: first }
            exp_annotations:
              summary: "The continuous backup is over five minutes behind."
      - { eval_time: 26h, alertname: LockstepBackupOld, exp_alerts: [] }
      - eval_time: 27h5m
        alertname: LockstepBackupOld
        exp_alerts:
          - exp_labels: { severity: critical, job: first }
            exp_annotations:
              summary: "The last backup is over a day old."
      - { eval_time: 23h, alertname: LockstepNoBackup, exp_alerts: [] }
      - eval_time: 25h
        alertname: LockstepNoBackup
        exp_alerts:
          - exp_labels: { severity: warning, job: second }
            exp_annotations:
              summary: "Nothing backs this ledger up."
