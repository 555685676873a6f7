# Generated from the chart by `make generate`. Do not edit. Apply crds/ with it.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: durablestore-operator
  namespace: "durablestore-system"
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: durablestore-operator
      app.kubernetes.io/instance: "durablestore"
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: durablestore-operator
  namespace: "durablestore-system"
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: durablestore-operator
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
rules:
  # Only the finalizer of `deletionPolicy: Delete` is patched.
  - apiGroups: [durablestore.io]
    resources: [durablestoreclusters]
    verbs: [get, list, watch, patch]
  # The same holds for a store, unless it is a shard of a cluster.
  - apiGroups: [durablestore.io]
    resources: [durablestores]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [durablestore.io]
    resources: [durablestores/status, durablestoreclusters/status]
    verbs: [patch]
  # Of these, the operator deletes the Secret of a removed user, the Services of a removed shard, and what a
  # cluster leaves under `deletionPolicy: Delete`. OpenShift also asks for that right before it lets an
  # object's owner be changed.
  - apiGroups: [""]
    resources: [configmaps, secrets, services]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch, delete]
  # For the user IDs that OpenShift assigns to a namespace.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [get]
  - apiGroups: [""]
    resources: [limitranges]
    verbs: [list]
  - apiGroups: [""]
    resources: [pods/resize]
    verbs: [patch]
  # A claim is deleted only if it holds nothing that is needed: it was never provisioned, its instance has been
  # retired, or it served a restore that is over or starts again.
  - apiGroups: [""]
    resources: [persistentvolumeclaims, pods]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [durablestore.io]
    resources: [durablestorebackups]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [durablestore.io]
    resources: [durablestorebackups/status]
    verbs: [patch]
  - apiGroups: [snapshot.storage.k8s.io]
    resources: [volumesnapshots]
    verbs: [list, create, patch, delete]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, create, delete]
  # The archiver, and the feed of a standby.
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
  # To see where a crowded store has room to spread out.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: durablestore-edit
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [durablestore.io]
    resources: [durablestores, durablestorebackups, durablestoreclusters]
    verbs: ["create","update","patch","delete"]
  - apiGroups: [durablestore.io]
    resources: [durablestores/scale, durablestoreclusters/scale]
    verbs: ["update","patch"]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: durablestore-view
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [durablestore.io]
    resources: [durablestores, durablestorebackups, durablestoreclusters]
    verbs: ["get","list","watch"]
  - apiGroups: [durablestore.io]
    resources: [durablestores/scale, durablestoreclusters/scale]
    verbs: ["get"]
  # For the plugin to tell whether an operator runs. It takes a binding for the whole cluster.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [durablestore-operator]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: durablestore-operator
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: durablestore-operator }
subjects:
  - { kind: ServiceAccount, name: durablestore-operator, namespace: "durablestore-system" }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: durablestore-operator
  namespace: "durablestore-system"
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [durablestore-operator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: durablestore-operator
  namespace: "durablestore-system"
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: durablestore-operator }
subjects:
  - { kind: ServiceAccount, name: durablestore-operator, namespace: "durablestore-system" }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: durablestore-operator
  namespace: "durablestore-system"
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: durablestore-operator
      app.kubernetes.io/instance: "durablestore"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: durablestore-operator
        app.kubernetes.io/instance: "durablestore"
        app.kubernetes.io/version: "0.2.0"
      annotations: {}
    spec:
      serviceAccountName: durablestore-operator
      imagePullSecrets: []
      nodeSelector: {}
      tolerations: []
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
          - podAffinityTerm:
              labelSelector:
                matchLabels:
                  app.kubernetes.io/instance: durablestore
                  app.kubernetes.io/name: durablestore-operator
              matchLabelKeys:
              - pod-template-hash
              topologyKey: kubernetes.io/hostname
            weight: 100
          - podAffinityTerm:
              labelSelector:
                matchLabels:
                  app.kubernetes.io/instance: durablestore
                  app.kubernetes.io/name: durablestore-operator
              matchLabelKeys:
              - pod-template-hash
              topologyKey: topology.kubernetes.io/zone
            weight: 50
      priorityClassName: ""
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: operator
          image: "durablestore:0.2.0"
          imagePullPolicy: IfNotPresent
          command: [operator, run]
          args:
            - "--default-image=durablestore:0.2.0"
            - --log-level=info
          ports:
            - { name: http, containerPort: 8080 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
          resources: {"limits":{"memory":"256Mi"},"requests":{"cpu":"20m","memory":"64Mi"}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: durablestore-operator-config-names
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: [durablestore.io]
        apiVersions: [v1]
        resources: [durablestores, durablestoreclusters]
        operations: [CREATE, UPDATE]
  variables:
    - name: field
      expression: "dyn(object.spec).?template.hasValue() ? 'spec.template.config.' : 'spec.config.'"
    - name: spec
      expression: dyn(object.spec).?template.orValue(dyn(object.spec))
    - name: oldSpec
      expression: "oldObject == null ? dyn({}) : dyn(oldObject.spec).?template.orValue(dyn(oldObject.spec))"
    - name: known
      expression: "[\"acl-pubsub-default\",\"acllog-max-len\",\"active-defrag-cycle-max\",\"active-defrag-cycle-min\",\"active-defrag-cycle-us\",\"active-defrag-ignore-bytes\",\"active-defrag-max-scan-fields\",\"active-defrag-threshold-lower\",\"active-defrag-threshold-upper\",\"active-expire-effort\",\"activedefrag\",\"activerehashing\",\"always-show-logo\",\"aof-disable-auto-gc\",\"aof-load-corrupt-tail-max-size\",\"aof-load-truncated\",\"aof-rewrite-cpulist\",\"aof-rewrite-incremental-fsync\",\"aof-timestamp-enabled\",\"aof-unarchived-percentage\",\"aof-use-rdb-preamble\",\"aof_rewrite_cpulist\",\"array-slice-size\",\"array-sparse-kmax\",\"array-sparse-kmin\",\"availability-zone\",\"bgsave-cpulist\",\"bgsave_cpulist\",\"bind-source-addr\",\"bio-cpulist\",\"bio_cpulist\",\"busy-reply-threshold\",\"client-output-buffer-limit\",\"client-query-buffer-limit\",\"cluster-allow-pubsubshard-when-down\",\"cluster-allow-reads-when-down\",\"cluster-allow-replica-migration\",\"cluster-announce-bus-port\",\"cluster-announce-client-ipv4\",\"cluster-announce-client-ipv6\",\"cluster-announce-client-port\",\"cluster-announce-client-tls-port\",\"cluster-announce-hostname\",\"cluster-announce-human-nodename\",\"cluster-announce-ip\",\"cluster-announce-port\",\"cluster-announce-tls-port\",\"cluster-blacklist-ttl\",\"cluster-compatibility-sample-ratio\",\"cluster-config-file\",\"cluster-config-save-behavior\",\"cluster-databases\",\"cluster-link-sendbuf-limit\",\"cluster-manual-failover-timeout\",\"cluster-message-gossip-perc\",\"cluster-migration-barrier\",\"cluster-node-timeout\",\"cluster-ping-interval\",\"cluster-port\",\"cluster-preferred-endpoint-type\",\"cluster-replica-no-failover\",\"cluster-replica-validity-factor\",\"cluster-require-full-coverage\",\"cluster-slave-no-failover\",\"cluster-slave-validity-factor\",\"cluster-slot-migration-handoff-max-lag-bytes\",\"cluster-slot-migration-log-max-len\",\"cluster-slot-migration-max-archived-tasks\",\"cluster-slot-migration-sync-buffer-drain-timeout\",\"cluster-slot-migration-write-pause-timeout\",\"cluster-slot-stats-enabled\",\"commandlog-execution-slower-than\",\"commandlog-large-reply-max-len\",\"commandlog-large-request-max-len\",\"commandlog-reply-larger-than\",\"commandlog-request-larger-than\",\"commandlog-slow-execution-max-len\",\"crash-log-enabled\",\"crash-memcheck-enabled\",\"daemonize\",\"databases\",\"debug-context\",\"disable-thp\",\"dual-channel-replication-enabled\",\"dynamic-hz\",\"enable-debug-assert\",\"enable-debug-command\",\"enable-module-command\",\"extended-redis-compatibility\",\"hash-max-listpack-entries\",\"hash-max-listpack-value\",\"hash-max-ziplist-entries\",\"hash-max-ziplist-value\",\"hash-seed\",\"hide-user-data-from-log\",\"hll-sparse-max-bytes\",\"hz\",\"ignore-warnings\",\"import-mode\",\"io-threads\",\"io-threads-always-active\",\"io-threads-do-reads\",\"jemalloc-bg-thread\",\"key-load-delay\",\"key-memory-histograms\",\"latency-monitor-threshold\",\"latency-tracking\",\"latency-tracking-info-percentiles\",\"lazyexpire-nested-arbitrary-keys\",\"lazyfree-lazy-eviction\",\"lazyfree-lazy-expire\",\"lazyfree-lazy-server-del\",\"lazyfree-lazy-user-del\",\"lazyfree-lazy-user-flush\",\"lfu-decay-time\",\"lfu-log-factor\",\"list-compress-depth\",\"list-max-listpack-size\",\"list-max-ziplist-entries\",\"list-max-ziplist-size\",\"list-max-ziplist-value\",\"loading-process-events-interval-bytes\",\"locale-collate\",\"log-format\",\"log-timestamp-format\",\"loglevel\",\"lookahead\",\"lua-enable-deprecated-api\",\"lua-enable-insecure-api\",\"lua-time-limit\",\"max-new-connections-per-cycle\",\"max-new-tls-connections-per-cycle\",\"maxclients\",\"maxmemory\",\"maxmemory-clients\",\"maxmemory-eviction-tenacity\",\"maxmemory-policy\",\"maxmemory-samples\",\"min-io-threads-avoid-copy-reply\",\"min-replicas-max-lag\",\"min-slaves-max-lag\",\"min-string-size-avoid-copy-reply\",\"min-string-size-avoid-copy-reply-threaded\",\"mptcp\",\"notify-keyspace-events\",\"oom-score-adj\",\"oom-score-adj-values\",\"prefetch-batch-max-size\",\"proc-title-template\",\"propagation-error-behavior\",\"proto-max-bulk-len\",\"rdb-del-sync-files\",\"rdb-key-save-delay\",\"rdb-save-incremental-fsync\",\"rdb-version-check\",\"rdbchecksum\",\"rdbcompression\",\"rdma-bind\",\"rdma-completion-vector\",\"rdma-port\",\"rdma-rx-size\",\"repl-backlog-size\",\"repl-backlog-ttl\",\"repl-disable-tcp-nodelay\",\"repl-diskless-load\",\"repl-diskless-sync\",\"repl-diskless-sync-delay\",\"repl-diskless-sync-max-replicas\",\"repl-mptcp\",\"repl-ping-replica-period\",\"repl-ping-slave-period\",\"repl-rdb-channel\",\"repl-timeout\",\"repl-timestamps\",\"replica-announce-ip\",\"replica-announce-port\",\"replica-announced\",\"replica-full-sync-buffer-limit\",\"replica-ignore-disk-write-errors\",\"replica-ignore-maxmemory\",\"replica-lazy-flush\",\"replica-priority\",\"replica-read-only\",\"replica-serve-stale-data\",\"sanitize-dump-payload\",\"script-timeout\",\"server-cpulist\",\"server_cpulist\",\"set-max-intset-entries\",\"set-max-listpack-entries\",\"set-max-listpack-value\",\"set-proc-title\",\"shutdown-on-sigint\",\"shutdown-on-sigterm\",\"shutdown-timeout\",\"slave-announce-ip\",\"slave-announce-port\",\"slave-ignore-maxmemory\",\"slave-lazy-flush\",\"slave-priority\",\"slave-read-only\",\"slave-serve-stale-data\",\"slot-migration-max-failover-repl-bytes\",\"slowlog-entry-max-argc\",\"slowlog-entry-max-string-len\",\"slowlog-log-slower-than\",\"slowlog-max-len\",\"socket-mark-id\",\"stop-writes-on-bgsave-error\",\"stream-idmp-duration\",\"stream-idmp-maxsize\",\"stream-node-max-bytes\",\"stream-node-max-entries\",\"supervised\",\"syslog-enabled\",\"syslog-facility\",\"syslog-ident\",\"tcp-backlog\",\"tcp-keepalive\",\"timeout\",\"tls-cluster\",\"tracking-table-max-keys\",\"unixsocketgroup\",\"use-exit-on-panic\",\"vset-force-single-threaded-execution\",\"watchdog-period\",\"zset-max-listpack-entries\",\"zset-max-listpack-value\",\"zset-max-ziplist-entries\",\"zset-max-ziplist-value\"]"
    - name: unknown
      expression: >-
        dyn(variables.spec).?config.orValue({}).filter(name,
          !(name.trim().lowerAscii() in variables.known)
          && !dyn(variables.oldSpec).?config[?name].hasValue())
  validations:
    - expression: size(variables.unknown) == 0
      messageExpression: "variables.field + string(variables.unknown[0]) + ' is not a setting that a store can be given; correct the name or remove it'"
      # For a name with a line break, which a message may not have.
      message: a name under spec.config is not a setting that a store can be given; correct the name or remove it
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: durablestore-operator-config-names
  labels:
    app.kubernetes.io/name: durablestore-operator
    app.kubernetes.io/instance: "durablestore"
    app.kubernetes.io/version: "0.2.0"
spec:
  policyName: durablestore-operator-config-names
  validationActions: [Deny]
