# For `promtool test rules`. A check with no `exp_alerts` expects none.
rule_files: [../files/alerts.yaml]
tests:
  - name: a store that stays unready, through a change of leader
    interval: 1m
    input_series:
      - series: durablestore_operator_store_ready{namespace="shop", store="orders", pod="operator-a"}
        values: 0x7 stale
      - series: durablestore_operator_store_ready{namespace="shop", store="orders", pod="operator-b"}
        values: _x9 0x20
      - series: durablestore_operator_store_ready{namespace="shop", store="upgraded", pod="operator-a"}
        values: 0x10 1x20
    alert_rule_test:
      - { alertname: DurableStoreNotReady, eval_time: 14m }
      - alertname: DurableStoreNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders }
            exp_annotations: { summary: "shop/orders is not Ready." }

  - name: a store whose primary has gone
    interval: 1m
    input_series:
      - series: durablestore_operator_store_ready{namespace="shop", store="orders", pod="operator-a"}
        values: 0x20
      - series: durablestore_primary{namespace="shop", store="orders", pod="orders-1"}
        values: 1x2 stale
      - series: durablestore_operator_store_ready{namespace="shop", store="sound", pod="operator-a"}
        values: 0x20
      - series: durablestore_primary{namespace="shop", store="sound", pod="sound-1"}
        values: 1 0 1x20
    alert_rule_test:
      - { alertname: DurableStoreNoPrimary, eval_time: 7m }
      - alertname: DurableStoreNoPrimary
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: orders }
            exp_annotations: { summary: "shop/orders has no primary that can be scraped." }

  - name: writes to the log that fail, if only by turns
    interval: 1m
    input_series:
      - series: durablestore_aof_write_ok{namespace="shop", store="orders", pod="orders-1"}
        values: 1 1 0 1 0 1x10
      - series: durablestore_aof_write_ok{namespace="shop", store="sound", pod="sound-1"}
        values: 1x20
    alert_rule_test:
      - { alertname: DurableStoreAofWriteFailing, eval_time: 1m }
      - alertname: DurableStoreAofWriteFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "shop/orders-1 cannot write its log, and refuses writes." }
      - { alertname: DurableStoreAofWriteFailing, eval_time: 8m }

  - name: rewrites that go on failing
    interval: 1m
    input_series:
      - series: durablestore_aof_rewrite_consecutive_failures{namespace="shop", store="orders", pod="orders-1"}
        values: 1+1x20
      - series: durablestore_aof_rewrite_consecutive_failures{namespace="shop", store="sound", pod="sound-1"}
        values: 1 0x20
    alert_rule_test:
      - { alertname: DurableStoreAofRewriteFailing, eval_time: 14m }
      - alertname: DurableStoreAofRewriteFailing
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "shop/orders-1 cannot compact its log." }

  - name: a volume that the log fills in minutes, and not one that a rewrite fills for a moment
    interval: 1m
    input_series:
      - series: durablestore_volume_size_bytes{namespace="shop", store="orders", pod="orders-1"}
        values: 100x20
      - series: durablestore_volume_free_bytes{namespace="shop", store="orders", pod="orders-1"}
        values: 55-10x5
      - series: durablestore_aof_rewrite_in_progress{namespace="shop", store="orders", pod="orders-1"}
        values: 1x20
      - series: durablestore_aof_rewrite_consecutive_failures{namespace="shop", store="orders", pod="orders-1"}
        values: 0+1x20
      - series: durablestore_volume_size_bytes{namespace="shop", store="sound", pod="sound-1"}
        values: 100x20
      - series: durablestore_volume_free_bytes{namespace="shop", store="sound", pod="sound-1"}
        values: 50 50 50 10 10 50x10
      - series: durablestore_aof_rewrite_in_progress{namespace="shop", store="sound", pod="sound-1"}
        values: 0 0 1 1 1 0x10
      - series: durablestore_aof_rewrite_consecutive_failures{namespace="shop", store="sound", pod="sound-1"}
        values: 0x20
    alert_rule_test:
      - { alertname: DurableStoreVolumeFilling, eval_time: 3m }
      - alertname: DurableStoreVolumeFilling
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "The volume of shop/orders-1 is 85% full." }

  - name: data that nears maxmemory, and not that of a cache, a replica or a store with no maxmemory
    interval: 1m
    input_series:
      - series: durablestore_memory_used_bytes{namespace="shop", store="orders", pod="orders-1"}
        values: 50 50 95x9
      - series: durablestore_memory_max_bytes{namespace="shop", store="orders", pod="orders-1"}
        values: 100x11
      - series: durablestore_primary{namespace="shop", store="orders", pod="orders-1"}
        values: 1x11
      - series: durablestore_memory_evicts_any_key{namespace="shop", store="orders", pod="orders-1"}
        values: 0x11
      - series: durablestore_memory_used_bytes{namespace="shop", store="orders", pod="orders-2"}
        values: 95x11
      - series: durablestore_memory_max_bytes{namespace="shop", store="orders", pod="orders-2"}
        values: 100x11
      - series: durablestore_primary{namespace="shop", store="orders", pod="orders-2"}
        values: 0x11
      - series: durablestore_memory_used_bytes{namespace="shop", store="cache", pod="cache-1"}
        values: 100x11
      - series: durablestore_memory_max_bytes{namespace="shop", store="cache", pod="cache-1"}
        values: 100x11
      - series: durablestore_primary{namespace="shop", store="cache", pod="cache-1"}
        values: 1x11
      - series: durablestore_memory_evicts_any_key{namespace="shop", store="cache", pod="cache-1"}
        values: 1x11
      - series: durablestore_memory_used_bytes{namespace="shop", store="free", pod="free-1"}
        values: 100x11
      - series: durablestore_memory_max_bytes{namespace="shop", store="free", pod="free-1"}
        values: 0x11
      - series: durablestore_primary{namespace="shop", store="free", pod="free-1"}
        values: 1x11
    alert_rule_test:
      - { alertname: DurableStoreMemoryFilling, eval_time: 2m }
      - alertname: DurableStoreMemoryFilling
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "shop/orders-1 uses 95% of its maxmemory." }

  - name: a process that nears its container's limit, and not one with no limit
    interval: 1m
    input_series:
      - series: durablestore_memory_resident_bytes{namespace="shop", store="orders", pod="orders-1"}
        values: 70 70 92x9
      - series: durablestore_memory_limit_bytes{namespace="shop", store="orders", pod="orders-1"}
        values: 100x11
      - series: durablestore_memory_resident_bytes{namespace="shop", store="free", pod="free-1"}
        values: 92x11
      - series: durablestore_memory_limit_bytes{namespace="shop", store="free", pod="free-1"}
        values: 0x11
    alert_rule_test:
      - { alertname: DurableStoreMemoryNearLimit, eval_time: 2m }
      - alertname: DurableStoreMemoryNearLimit
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "shop/orders-1 uses 92% of its container's memory limit." }

  - name: a volume that has stalled, and not one that is slow
    interval: 1m
    input_series:
      - series: durablestore_log_stalled_seconds{namespace="shop", store="orders", pod="orders-1"}
        values: 0 2 62
      - series: durablestore_log_stalled_seconds{namespace="shop", store="sound", pod="sound-1"}
        values: 3 1 4
    alert_rule_test:
      - { alertname: DurableStoreVolumeStalled, eval_time: 1m }
      - alertname: DurableStoreVolumeStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "The volume of shop/orders-1 has done nothing for over ten seconds." }

  - name: a store with no replica in sync, and not one that is meant to have none or whose replica returns
    interval: 1m
    input_series:
      - series: durablestore_operator_store_instances{namespace="shop", store="orders", pod="operator-a"}
        values: 3x10
      - series: durablestore_members_in_sync{namespace="shop", store="orders", pod="orders-1"}
        values: 2 1 0x8
      - series: durablestore_operator_store_instances{namespace="shop", store="alone", pod="operator-a"}
        values: 1x10
      - series: durablestore_members_in_sync{namespace="shop", store="alone", pod="alone-1"}
        values: 0x10
      - series: durablestore_operator_store_instances{namespace="shop", store="sound", pod="operator-a"}
        values: 2x10
      - series: durablestore_members_in_sync{namespace="shop", store="sound", pod="sound-1"}
        values: 1 0 0 0 1x6
    alert_rule_test:
      - { alertname: DurableStoreNoReplicaInSync, eval_time: 6m }
      - alertname: DurableStoreNoReplicaInSync
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: orders }
            exp_annotations: { summary: "shop/orders has no replica in sync." }

  - name: one sync in twenty that takes a second
    interval: 1m
    input_series:
      - series: durablestore_aof_fsync_duration_seconds_bucket{namespace="shop", store="orders", pod="orders-1", le="0.512"}
        values: 0+57x20
      - series: durablestore_aof_fsync_duration_seconds_bucket{namespace="shop", store="orders", pod="orders-1", le="1.024"}
        values: 0+60x20
      - series: durablestore_aof_fsync_duration_seconds_bucket{namespace="shop", store="orders", pod="orders-1", le="+Inf"}
        values: 0+60x20
      - series: durablestore_aof_fsync_duration_seconds_bucket{namespace="shop", store="sound", pod="sound-1", le="0.004"}
        values: 0+60x20
      - series: durablestore_aof_fsync_duration_seconds_bucket{namespace="shop", store="sound", pod="sound-1", le="+Inf"}
        values: 0+60x20
    alert_rule_test:
      - { alertname: DurableStoreFsyncSlow, eval_time: 9m }
      - alertname: DurableStoreFsyncSlow
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "shop/orders-1 takes over half a second for some syncs." }

  - name: a sync that hangs, and not the half minute of the policy never
    interval: 1m
    input_series:
      - series: durablestore_aof_oldest_unsynced_seconds{namespace="shop", store="orders", pod="orders-1"}
        values: 0+60x10
      - series: durablestore_aof_oldest_unsynced_seconds{namespace="shop", store="sound", pod="sound-1"}
        values: 31x10
    alert_rule_test:
      - { alertname: DurableStoreWritesUnsynced, eval_time: 2m }
      - alertname: DurableStoreWritesUnsynced
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "shop/orders-1 has a write that has not been synced for over a minute." }

  - name: a replica that stays behind
    interval: 1m
    input_series:
      - series: durablestore_replication_lag_seconds{namespace="shop", store="orders", pod="orders-1"}
        values: 0 20x10
      - series: durablestore_replication_lag_seconds{namespace="shop", store="sound", pod="sound-1"}
        values: 1 1 1 1 1 30 30 1x5
    alert_rule_test:
      - { alertname: DurableStoreReplicaLagging, eval_time: 5m }
      - alertname: DurableStoreReplicaLagging
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: orders-1 }
            exp_annotations: { summary: "A replica of shop/orders is over ten seconds behind." }

  - name: backups that stop without failing, or never begin
    interval: 5m
    input_series:
      - series: durablestore_operator_last_good_backup_timestamp_seconds{namespace="shop", store="orders", pod="operator-a"}
        values: 3600x400
      - series: durablestore_operator_last_good_backup_timestamp_seconds{namespace="shop", store="sound", pod="operator-a"}
        values: 0x287 86400x112
      - series: durablestore_operator_last_good_backup_timestamp_seconds{namespace="shop", store="new", pod="operator-a"}
        values: 0x100 stale
      - series: durablestore_operator_last_good_backup_timestamp_seconds{namespace="shop", store="new", pod="operator-b"}
        values: _x102 0x300
    alert_rule_test:
      - { alertname: DurableStoreBackupTooOld, eval_time: 26h55m }
      - alertname: DurableStoreBackupTooOld
        eval_time: 27h5m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: orders }
            exp_annotations: { summary: "The last good backup of shop/orders is over 26h old." }
      - { alertname: DurableStoreNeverBackedUp, eval_time: 25h55m }
      - alertname: DurableStoreNeverBackedUp
        eval_time: 26h5m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: shop, store: new }
            exp_annotations: { summary: "shop/new has had no good backup for 26h." }

  - name: a backup that fails
    interval: 1m
    input_series:
      - series: durablestore_operator_backup_failing{namespace="shop", store="orders", pod="operator-a"}
        values: 0 0 1 1 0
      - series: durablestore_operator_backup_failing{namespace="shop", store="sound", pod="operator-a"}
        values: 0x4
    alert_rule_test:
      - alertname: DurableStoreBackupFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders }
            exp_annotations: { summary: "A backup of shop/orders has failed." }
      - { alertname: DurableStoreBackupFailing, eval_time: 4m }

  - name: an archive that stands still
    interval: 1m
    input_series:
      - series: durablestore_operator_archived_until_timestamp_seconds{namespace="shop", store="orders", pod="operator-a"}
        values: 60x30
      - series: durablestore_operator_archived_until_timestamp_seconds{namespace="shop", store="sound", pod="operator-a"}
        values: 0+60x30
    alert_rule_test:
      - { alertname: DurableStoreArchiveBehind, eval_time: 16m }
      - alertname: DurableStoreArchiveBehind
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders }
            exp_annotations: { summary: "The archive of shop/orders is over five minutes behind." }

  - name: a standby that falls behind, and one that follows an idle archive
    interval: 1m
    input_series:
      - series: durablestore_source_lag_seconds{namespace="shop", store="orders", pod="orders-1"}
        values: 0+60x15
      - series: durablestore_source_lag_seconds{namespace="shop", store="sound", pod="sound-1"}
        values: 60x15
    alert_rule_test:
      - { alertname: DurableStoreStandbyLagging, eval_time: 10m }
      - alertname: DurableStoreStandbyLagging
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders }
            exp_annotations: { summary: "shop/orders is over five minutes behind its source." }

  - name: certificates for a year, for an hour, and for an hour with a renewal
    interval: 1m
    input_series:
      # It has 14 days left after 10 minutes.
      - series: durablestore_certificate_start_timestamp_seconds{namespace="shop", store="orders", pod="yearly"}
        values: -30000000x70
      - series: durablestore_certificate_expiry_timestamp_seconds{namespace="shop", store="orders", pod="yearly"}
        values: 1210200x70
      - series: durablestore_certificate_start_timestamp_seconds{namespace="shop", store="orders", pod="hourly"}
        values: 0x70
      - series: durablestore_certificate_expiry_timestamp_seconds{namespace="shop", store="orders", pod="hourly"}
        values: 3600x70
      - series: durablestore_certificate_start_timestamp_seconds{namespace="shop", store="orders", pod="renewed"}
        values: 0x39 2400x30
      - series: durablestore_certificate_expiry_timestamp_seconds{namespace="shop", store="orders", pod="renewed"}
        values: 3600x39 6000x30
    alert_rule_test:
      - { alertname: DurableStoreCertificateExpiring, eval_time: 14m }
      - alertname: DurableStoreCertificateExpiring
        eval_time: 52m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: yearly }
            exp_annotations: { summary: "The certificate of shop/yearly expires soon, or has expired." }
      - alertname: DurableStoreCertificateExpiring
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: yearly }
            exp_annotations: { summary: "The certificate of shop/yearly expires soon, or has expired." }
          - exp_labels: { severity: warning, namespace: shop, store: orders, pod: hourly }
            exp_annotations: { summary: "The certificate of shop/hourly expires soon, or has expired." }

  - name: a cluster that stalls, one whose resharding stops, and one whose resharding is slow
    interval: 1m
    input_series:
      - series: durablestore_operator_cluster_stalled{namespace="shop", store_cluster="orders"}
        values: 0x4 1x60
      - series: durablestore_operator_cluster_stalled{namespace="shop", store_cluster="slow"}
        values: 0x65
      - series: durablestore_operator_cluster_slots_to_move{namespace="shop", store_cluster="orders"}
        values: 0x4 8192 4096x60
      - series: durablestore_operator_cluster_slots_to_move{namespace="shop", store_cluster="slow"}
        values: 0 8192-10x65
      - series: durablestore_operator_cluster_slots_to_move{namespace="shop", store_cluster="settled"}
        values: 0x65
      - series: durablestore_operator_cluster_ready{namespace="shop", store_cluster="slow"}
        values: 0x65
      - series: durablestore_operator_cluster_ready{namespace="shop", store_cluster="settled"}
        values: 1 0x65
    alert_rule_test:
      - { alertname: DurableStoreClusterNotReady, eval_time: 60m }
      - alertname: DurableStoreClusterNotReady
        eval_time: 64m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store_cluster: settled }
            exp_annotations: { summary: "The cluster shop/settled is not Ready." }
      - { alertname: DurableStoreClusterStalled, eval_time: 19m }
      - alertname: DurableStoreClusterStalled
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store_cluster: orders }
            exp_annotations: { summary: "The cluster shop/orders waits for somebody to act." }
      - { alertname: DurableStoreReshardingStuck, eval_time: 38m }
      - alertname: DurableStoreReshardingStuck
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: shop, store_cluster: orders }
            exp_annotations: { summary: "The cluster shop/orders has moved no slot for half an hour." }

  - name: a standby that does not take over, and then no operator at all
    interval: 1m
    input_series:
      - series: durablestore_operator_leader{pod="operator-a"}
        values: 1x9 stale
      - series: durablestore_operator_leader{pod="operator-b"}
        values: 0x19 stale
    alert_rule_test:
      - { alertname: DurableStoreNoOperator, eval_time: 14m }
      - alertname: DurableStoreNoOperator
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No operator leads, so no store fails over and no backup is taken." }
      - alertname: DurableStoreNoOperator
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No operator leads, so no store fails over and no backup is taken." }
