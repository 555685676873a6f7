# The engines' series need the labels `namespace`, `store` and `pod`, which the chart's PodMonitor gives them.
# The operator's are taken by store, so that an alert outlasts a change of leader.
# The chart puts monitoring.rules.maxBackupAgeHours in the place of each 26.
groups:
  - name: durablestore
    rules:
      - alert: DurableStoreNotReady
        expr: max by (namespace, store) (last_over_time(durablestore_operator_store_ready[2m])) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.store }} is not Ready."

      - alert: DurableStoreNoPrimary
        expr: |
          group by (namespace, store) (last_over_time(durablestore_operator_store_ready[2m]))
            unless on (namespace, store) durablestore_primary == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.store }} has no primary that can be scraped."

      - alert: DurableStoreAofWriteFailing
        # On a volume that is nearly full, writes work and fail by turns.
        expr: min_over_time(durablestore_aof_write_ok[2m]) == 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot write its log, and refuses writes."

      - alert: DurableStoreAofRewriteFailing
        expr: durablestore_aof_rewrite_consecutive_failures > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot compact its log."

      - alert: DurableStoreVolumeFilling
        # A log can take the last fifth in minutes, so this waits only for a rewrite that may free it.
        expr: |
          1 - durablestore_volume_free_bytes / durablestore_volume_size_bytes >= 0.8
            unless (
              durablestore_aof_rewrite_in_progress == 1
                and durablestore_aof_rewrite_consecutive_failures == 0
                and max_over_time(durablestore_volume_free_bytes[5m]) / durablestore_volume_size_bytes > 0.2
            )
        labels: { severity: warning }
        annotations:
          summary: "The volume of {{ $labels.namespace }}/{{ $labels.pod }} is {{ $value | humanizePercentage }} full."

      - alert: DurableStoreMemoryFilling
        # A cache is meant to be full.
        expr: |
          durablestore_memory_used_bytes / (durablestore_memory_max_bytes > 0) >= 0.9
            and durablestore_primary == 1
            unless durablestore_memory_evicts_any_key == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} uses {{ $value | humanizePercentage }} of its maxmemory."

      - alert: DurableStoreMemoryNearLimit
        expr: durablestore_memory_resident_bytes / (durablestore_memory_limit_bytes > 0) >= 0.9
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} uses {{ $value | humanizePercentage }} of its container's memory limit."

      - alert: DurableStoreFsyncSlow
        expr: histogram_quantile(0.99, rate(durablestore_aof_fsync_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} takes over half a second for some syncs."

      - alert: DurableStoreWritesUnsynced
        # Twice what `fsync: never` leaves. A sync that never ends is in no histogram.
        expr: durablestore_aof_oldest_unsynced_seconds > 60
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} has a write that has not been synced for over a minute."

      - alert: DurableStoreVolumeStalled
        expr: durablestore_log_stalled_seconds > 10
        labels: { severity: critical }
        annotations:
          summary: "The volume of {{ $labels.namespace }}/{{ $labels.pod }} has done nothing for over ten seconds."

      - alert: DurableStoreNoReplicaInSync
        # By the spec, since a replica whose volume is lost is no longer among the primary's members.
        expr: |
          max by (namespace, store) (durablestore_members_in_sync) == 0
            and on (namespace, store) last_over_time(durablestore_operator_store_instances[2m]) > 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.store }} has no replica in sync."

      - alert: DurableStoreReplicaLagging
        expr: durablestore_replication_lag_seconds > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A replica of {{ $labels.namespace }}/{{ $labels.store }} is over ten seconds behind."

      - alert: DurableStoreBackupTooOld
        expr: |
          time() - (max by (namespace, store) (
            last_over_time(durablestore_operator_last_good_backup_timestamp_seconds[15m])
          ) > 0) > 26 * 3600
        labels: { severity: critical }
        annotations:
          summary: "The last good backup of {{ $labels.namespace }}/{{ $labels.store }} is over 26h old."

      - alert: DurableStoreNeverBackedUp
        expr: max by (namespace, store) (last_over_time(durablestore_operator_last_good_backup_timestamp_seconds[15m])) == 0
        for: 26h
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.store }} has had no good backup for 26h."

      - alert: DurableStoreBackupFailing
        expr: max by (namespace, store) (last_over_time(durablestore_operator_backup_failing[2m])) == 1
        labels: { severity: warning }
        annotations:
          summary: "A backup of {{ $labels.namespace }}/{{ $labels.store }} has failed."

      - alert: DurableStoreArchiveBehind
        expr: |
          time() - max by (namespace, store) (
            last_over_time(durablestore_operator_archived_until_timestamp_seconds[2m])
          ) > 300
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The archive of {{ $labels.namespace }}/{{ $labels.store }} is over five minutes behind."

      - alert: DurableStoreStandbyLagging
        expr: max by (namespace, store) (durablestore_source_lag_seconds) > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.store }} is over five minutes behind its source."

      - alert: DurableStoreCertificateExpiring
        # cert-manager renews with a third of the lifetime left, so a short-lived one is in order.
        expr: |
          durablestore_certificate_expiry_timestamp_seconds - time() < clamp_max(
            (durablestore_certificate_expiry_timestamp_seconds - durablestore_certificate_start_timestamp_seconds) / 5,
            14 * 86400
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.namespace }}/{{ $labels.pod }} expires soon, or has expired."

      - alert: DurableStoreClusterNotReady
        expr: |
          max by (namespace, store_cluster) (last_over_time(durablestore_operator_cluster_ready[2m])) == 0
            unless on (namespace, store_cluster) last_over_time(durablestore_operator_cluster_slots_to_move[2m]) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The cluster {{ $labels.namespace }}/{{ $labels.store_cluster }} is not Ready."

      - alert: DurableStoreClusterStalled
        expr: max by (namespace, store_cluster) (last_over_time(durablestore_operator_cluster_stalled[2m])) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The cluster {{ $labels.namespace }}/{{ $labels.store_cluster }} waits for somebody to act."

      - alert: DurableStoreReshardingStuck
        # The slots of a long resharding keep moving, so its length alone says nothing.
        expr: |
          min by (namespace, store_cluster) (min_over_time(durablestore_operator_cluster_slots_to_move[30m])) > 0
            and min by (namespace, store_cluster) (min_over_time(durablestore_operator_cluster_slots_to_move[30m]))
              == max by (namespace, store_cluster) (max_over_time(durablestore_operator_cluster_slots_to_move[30m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The cluster {{ $labels.namespace }}/{{ $labels.store_cluster }} has moved no slot for half an hour."

      - alert: DurableStoreNoOperator
        expr: absent(durablestore_operator_leader == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No operator leads, so no store fails over and no backup is taken.
