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
