# Generated from operator/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: durablestores.durablestore.io
spec:
  group: durablestore.io
  names:
    kind: DurableStore
    plural: durablestores
    shortNames:
    - dstore
    singular: durablestore
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Status
      type: string
    - jsonPath: .status.primary
      name: Primary
      type: string
    - jsonPath: .spec.persistence.aof.fsync
      name: Fsync
      type: string
    - jsonPath: .status.inSync
      name: In-Sync
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.image
      name: Image
      priority: 1
      type: string
    - jsonPath: .status.backups.window
      name: Restorable
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: A Redis-compatible store that keeps its data on persistent volumes.
        properties:
          spec:
            default: {}
            description: The store as it should be. Every field has a default, so an empty spec gives a working store.
            properties:
              auth:
                default:
                  overlapSeconds: 600
                description: Users and their passwords. Changes take effect with no restart.
                properties:
                  overlapSeconds:
                    default: 600
                    description: How many seconds an old password goes on working after it has been changed. Connections that signed in with the old password stay open, unless this is 0, which closes them. Lowering this also shortens an overlap that is under way.
                    maximum: 2592000.0
                    minimum: 0.0
                    type: integer
                  passwordSecret:
                    description: A Secret in this namespace with the `password` of the user `default`. If it is left out, the operator generates a password and keeps it in the store's own Secret.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  users:
                    description: Users besides `default`.
                    items:
                      properties:
                        name:
                          description: The name to sign in with.
                          maxLength: 63
                          type: string
                          x-kubernetes-validations:
                          - message: use only letters, digits and - _ . @
                            rule: self.matches('^[A-Za-z0-9][-A-Za-z0-9_.@]*$')
                          - message: default and durablestore-* are the store's own users; choose another name
                            rule: self != 'default' && !self.startsWith('durablestore-')
                        passwordSecret:
                          description: A Secret in this namespace with the user's `password`. If it is left out, the operator generates one. Either way, the Secret `<store>-user-<name>` gives clients the password and a `uri`.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        rules:
                          description: 'What the user may do, as for ACL SETUSER. For example, these rules confine a user to the keys and channels that begin with `jobs:`: "~jobs:* resetchannels &jobs:* +@all -@dangerous +info -scan -randomkey -pubsub -function -script|flush -script|kill -client|tracking". The rules may not add or remove passwords.'
                          maxLength: 2048
                          type: string
                          x-kubernetes-validations:
                          - message: rules may not add or remove passwords; put the password in passwordSecret
                            rule: '!self.matches(''(?i)(^|\\s)([<>#!]|nopass(\\s|$)|reset(pass)?(\\s|$))'')'
                      required:
                      - name
                      - rules
                      type: object
                    maxItems: 32
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                type: object
              backups:
                description: Where backups go, and when they are taken.
                properties:
                  archive:
                    description: Ships the log to the bucket continuously, so that the store can be restored to any second. `{}` turns it on.
                    properties:
                      everySeconds:
                        default: 5
                        description: How often new writes are uploaded, in seconds. If the whole cluster is lost, the writes since the last upload are lost with it.
                        maximum: 3600.0
                        minimum: 1.0
                        type: integer
                      recoveryWindowDays:
                        description: For how many days every second stays restorable. The log before that is removed. If it is left out, at least 7 days stay, and the log is cut back to the oldest `ObjectStore` backup whenever a backup is removed.
                        maximum: 36500.0
                        minimum: 1.0
                        type: integer
                    type: object
                  objectStore:
                    description: The bucket for the method `ObjectStore`, and for the archive.
                    properties:
                      caSecret:
                        description: A Secret in this namespace whose `ca.crt` is the certificate authority of the bucket's server. It is not needed for the usual public authorities.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      credentialsSecret:
                        description: 'A Secret in this namespace whose keys are the client''s environment variables, such as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT. Workload identity needs none: see `spec.pods.serviceAccountName`.'
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      environment:
                        additionalProperties:
                          type: string
                        description: Further variables of the client that are no secret, such as AWS_REGION or AZURE_STORAGE_ACCOUNT_NAME.
                        maxProperties: 16
                        type: object
                        x-kubernetes-validations:
                        - message: a name must start with AWS_, AZURE_, GOOGLE_ or GCE_, and be in capitals
                          rule: self.all(name, name.matches('^(AWS|AZURE|GOOGLE|GCE)_[A-Z0-9_]+$'))
                      identitySecret:
                        description: A Secret in this namespace with a private `age` key under `identity`. Only verifying and restoring read it.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      recipients:
                        description: Public `age` keys to encrypt the files to. With none, the files are not encrypted.
                        items:
                          pattern: ^age1[02-9ac-hj-np-z]{58}$
                          type: string
                        maxItems: 16
                        type: array
                      url:
                        description: A bucket and a folder in it, such as s3://backups/orders. gs:// and az:// work too.
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL such as s3://bucket/folder, gs://bucket/folder or az://container/folder; the endpoint and the keys go in credentialsSecret
                          rule: self.matches('^(s3|gs|az)://[A-Za-z0-9][-A-Za-z0-9._]*(/[!-~]*)?$')
                    required:
                    - url
                    type: object
                  schedules:
                    description: When to take backups, and how many to keep.
                    items:
                      properties:
                        cron:
                          description: Minute, hour, day of the month, month and day of the week, such as "0 3 * * *".
                          maxLength: 200
                          type: string
                          x-kubernetes-validations:
                          - message: 'write five fields: minute, hour, day of the month, month and day of the week'
                            rule: self.matches('^ *([!-~]+ +){4}[!-~]+ *$')
                        keep:
                          description: How many good backups to keep. Older ones are removed with their snapshots or files. If it is left out, all are kept.
                          maximum: 10000.0
                          minimum: 1.0
                          type: integer
                        method:
                          default: VolumeSnapshot
                          description: '`VolumeSnapshot` or `ObjectStore`.'
                          enum:
                          - VolumeSnapshot
                          - ObjectStore
                          type: string
                        name:
                          description: The schedule's name, which is part of the name of each of its backups.
                          maxLength: 20
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        suspend:
                          default: false
                          description: Stops new backups. When the schedule is resumed, one backup makes up for all that were missed.
                          type: boolean
                        timeZone:
                          default: UTC
                          description: The zone that `cron` is read in, such as Europe/Paris.
                          maxLength: 64
                          type: string
                        timeoutSeconds:
                          default: 3600
                          description: How many seconds a backup may take before it fails. Verification then gets the same time again.
                          maximum: 604800.0
                          minimum: 1.0
                          type: integer
                        verify:
                          default: true
                          description: Whether a backup counts as good only once it has been restored in a Job. An encrypted one with no `identitySecret` is checked by its checksum instead, and is shown as unverified.
                          type: boolean
                      required:
                      - cron
                      - name
                      type: object
                    maxItems: 16
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  volumeSnapshotClassName:
                    description: The class of the store's VolumeSnapshots. If it is left out, they take the cluster's default.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                type: object
                x-kubernetes-validations:
                - message: a schedule with the method ObjectStore needs objectStore
                  rule: has(self.objectStore) || !has(self.schedules) || self.schedules.all(s, s.method != 'ObjectStore')
                - message: archive needs objectStore
                  rule: has(self.objectStore) || !has(self.archive)
              bootstrap:
                description: Where a new store gets its data. It is ignored once the store has had a primary.
                properties:
                  backup:
                    description: A DurableStoreBackup to restore.
                    properties:
                      name:
                        description: The object's name, in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                  follow:
                    description: A Redis or Valkey server to copy and then keep up with. Until this is removed from the spec, the store answers reads and takes no writes.
                    properties:
                      credentialsSecret:
                        description: A Secret in this namespace with the server's `password`, and its `username` if that is not `default`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      host:
                        description: The server's name or address, as the store's pods reach it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write only a host name or an address, with no scheme, port or password
                          rule: self.matches('^([-A-Za-z0-9_.]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7})$')
                      port:
                        default: 6379
                        description: The server's port.
                        maximum: 65535.0
                        minimum: 1.0
                        type: integer
                      tls:
                        description: Connects over TLS. `{}` turns it on.
                        properties:
                          caSecret:
                            description: A Secret in this namespace whose `ca.crt` is the authority of the server's certificate. If it is left out, the `ca.crt` of `credentialsSecret` is used, or else the usual public authorities.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          serverName:
                            description: The name that the server's certificate must have, if that is not `host`.
                            maxLength: 253
                            pattern: ^[-A-Za-z0-9_.:]+$
                            type: string
                        type: object
                    required:
                    - host
                    type: object
                  objectStore:
                    description: 'A bucket to restore from: a backup, a second in the archive, or an RDB file that Redis wrote.'
                    properties:
                      before:
                        description: A position that `kubectl durablestore find` has shown. Every write before that command is restored.
                        maxLength: 60
                        pattern: ^[0-9]+-[0-9]+-[0-9a-f]{6}$
                        type: string
                      caSecret:
                        description: As in `spec.backups.objectStore`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      credentialsSecret:
                        description: As in `spec.backups.objectStore`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      environment:
                        additionalProperties:
                          type: string
                        description: As in `spec.backups.objectStore`.
                        maxProperties: 16
                        type: object
                        x-kubernetes-validations:
                        - message: a name must start with AWS_, AZURE_, GOOGLE_ or GCE_, and be in capitals
                          rule: self.all(name, name.matches('^(AWS|AZURE|GOOGLE|GCE)_[A-Z0-9_]+$'))
                      identitySecret:
                        description: A Secret in this namespace with a private `age` key under `identity`, for encrypted files.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      marker:
                        description: The ID of one marker of a cluster, as in a backup's `status.point.marker`.
                        maxLength: 40
                        pattern: ^[0-9]+-[0-9a-z]+$
                        type: string
                      name:
                        description: A backup's name in the bucket. If `name`, `until` and `before` are all left out, the newest state is restored.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      orEmpty:
                        default: false
                        description: Whether to start empty if the bucket is there and has no trace of data under `url`.
                        type: boolean
                      shardByShard:
                        description: Restores each shard of a cluster to its own last write. That loses less than the last marker does, but a write may then be there without an earlier one to another shard.
                        type: boolean
                      storeId:
                        description: The ID of the store to restore. It is needed if several stores have written under `url`, as when a restore drill has archived there too.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      until:
                        description: The second to restore from the archive, such as 2026-03-01T14:59:59Z.
                        format: date-time
                        maxLength: 40
                        type: string
                      url:
                        description: The `spec.backups.objectStore.url` of the store or the cluster that was backed up, or the URL of one RDB file.
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL such as s3://bucket/folder, gs://bucket/folder or az://container/folder; the endpoint and the keys go in credentialsSecret
                          rule: self.matches('^(s3|gs|az)://[A-Za-z0-9][-A-Za-z0-9._]*(/[!-~]*)?$')
                    required:
                    - url
                    type: object
                    x-kubernetes-validations:
                    - message: give name or until, not both
                      rule: '!(has(self.name) && has(self.until))'
                    - message: orEmpty cannot be combined with name or until, which name something that must exist
                      rule: '!(self.orEmpty && (has(self.name) || has(self.until)))'
                    - message: before cannot be combined with name, until or orEmpty
                      rule: '!(has(self.before) && (has(self.name) || has(self.until) || self.orEmpty))'
                    - message: marker cannot be combined with name, until, before, storeId or orEmpty
                      rule: '!(has(self.marker) && (has(self.name) || has(self.until) || has(self.before) || has(self.storeId) || self.orEmpty))'
                    - message: shardByShard restores the newest state, so it cannot be combined with name, until, before, marker or storeId
                      rule: '!(has(self.shardByShard) && self.shardByShard && (has(self.name) || has(self.until) || has(self.before) || has(self.marker) || has(self.storeId)))'
                  slots:
                    description: Restores only the keys of these hash slots, such as 0-5461. The operator sets it for a shard.
                    maxLength: 65536
                    pattern: ^[0-9][-0-9,]*$
                    type: string
                  volumeSnapshot:
                    description: A VolumeSnapshot that a backup or an upgrade made, to restore.
                    properties:
                      name:
                        description: The object's name, in this namespace.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                type: object
                x-kubernetes-validations:
                - message: give only one of follow, backup, volumeSnapshot and objectStore
                  rule: '[has(self.follow), has(self.backup), has(self.volumeSnapshot), has(self.objectStore)].filter(x, x).size() <= 1'
              config:
                additionalProperties:
                  maxLength: 1024
                  pattern: ^[^\r\n]*\s*$
                  x-kubernetes-preserve-unknown-fields: true
                description: 'Further settings of the engine, by their names in redis.conf, such as `maxmemory-policy: allkeys-lru`. Numbers, `yes` and `no` need no quotes. Changes take effect with no restart, except for settings that the engine reads only as it starts. A setting that is removed returns to its default. Unknown names and settings that the operator manages are refused; a bad value is reported in the status, and the settings stay as they were until it is put right.'
                maxProperties: 256
                type: object
              deletionPolicy:
                default: Retain
                description: What becomes of the volumes, the password and the configuration when the store is deleted. `Retain` keeps them, and a store of the same name takes them back. `Delete` removes them, and the data with them; the deletion then waits for the operator.
                enum:
                - Retain
                - Delete
                type: string
              image:
                description: The engine's image. Changing it upgrades the store. If it is left out, a new store takes the operator's default, and keeps that image when the operator is upgraded.
                maxLength: 512
                type: string
                x-kubernetes-validations:
                - message: write an image such as durablestore:0.1.0, with no spaces, or leave it out
                  rule: self.matches('^[!-~]+$')
              imagePullSecrets:
                description: Secrets in this namespace to pull the image with. Changing them upgrades the store.
                items:
                  properties:
                    name:
                      description: The object's name, in this namespace.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                  required:
                  - name
                  type: object
                type: array
              instances:
                default: 1
                description: 'How many instances hold the data: one primary, and the rest replicas.'
                format: int32
                maximum: 9.0
                minimum: 1.0
                type: integer
              networkPolicy:
                description: Makes a NetworkPolicy that admits the store's own pods, the operator, and whoever is named here. `{}` turns it on.
                properties:
                  clients:
                    description: Who may connect to the store, as in a NetworkPolicy's `from`. If it is left out, every pod of this namespace may; an empty list admits none.
                    items:
                      description: NetworkPolicyPeer describes a peer to allow traffic to/from. Only certain combinations of fields are allowed
                      properties:
                        ipBlock:
                          description: ipBlock defines policy on a particular IPBlock. If this field is set then neither of the other fields can be.
                          properties:
                            cidr:
                              description: cidr is a string representing the IPBlock Valid examples are "192.168.1.0/24" or "2001:db8::/64"
                              type: string
                            except:
                              description: except is a slice of CIDRs that should not be included within an IPBlock Valid examples are "192.168.1.0/24" or "2001:db8::/64" Except values will be rejected if they are outside the cidr range
                              items:
                                type: string
                              type: array
                          required:
                          - cidr
                          type: object
                        namespaceSelector:
                          description: namespaceSelector selects namespaces using cluster-scoped labels. This field follows standard label selector semantics; if present but empty, it selects all namespaces.  If podSelector is also set, then the NetworkPolicyPeer as a whole selects the pods matching podSelector in the namespaces selected by namespaceSelector. Otherwise it selects all pods in the namespaces selected by namespaceSelector.
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                              type: object
                          type: object
                        podSelector:
                          description: podSelector is a label selector which selects pods. This field follows standard label selector semantics; if present but empty, it selects all pods.  If namespaceSelector is also set, then the NetworkPolicyPeer as a whole selects the pods matching podSelector in the Namespaces selected by NamespaceSelector. Otherwise it selects the pods matching podSelector in the policy's own namespace.
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                              type: object
                          type: object
                      type: object
                    type: array
                  metrics:
                    description: Who may read the engines' metrics. If it is left out, nobody may.
                    items:
                      description: NetworkPolicyPeer describes a peer to allow traffic to/from. Only certain combinations of fields are allowed
                      properties:
                        ipBlock:
                          description: ipBlock defines policy on a particular IPBlock. If this field is set then neither of the other fields can be.
                          properties:
                            cidr:
                              description: cidr is a string representing the IPBlock Valid examples are "192.168.1.0/24" or "2001:db8::/64"
                              type: string
                            except:
                              description: except is a slice of CIDRs that should not be included within an IPBlock Valid examples are "192.168.1.0/24" or "2001:db8::/64" Except values will be rejected if they are outside the cidr range
                              items:
                                type: string
                              type: array
                          required:
                          - cidr
                          type: object
                        namespaceSelector:
                          description: namespaceSelector selects namespaces using cluster-scoped labels. This field follows standard label selector semantics; if present but empty, it selects all namespaces.  If podSelector is also set, then the NetworkPolicyPeer as a whole selects the pods matching podSelector in the namespaces selected by namespaceSelector. Otherwise it selects all pods in the namespaces selected by namespaceSelector.
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                              type: object
                          type: object
                        podSelector:
                          description: podSelector is a label selector which selects pods. This field follows standard label selector semantics; if present but empty, it selects all pods.  If namespaceSelector is also set, then the NetworkPolicyPeer as a whole selects the pods matching podSelector in the Namespaces selected by NamespaceSelector. Otherwise it selects the pods matching podSelector in the policy's own namespace.
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                              type: object
                          type: object
                      type: object
                    type: array
                type: object
              persistence:
                default:
                  aof:
                    enabled: true
                    fsync: always
                    rewrite:
                      minSize: 64Mi
                      percentage: 100
                description: How writes reach the volume. Changes take effect with no restart.
                properties:
                  aof:
                    default:
                      enabled: true
                      fsync: always
                      rewrite:
                        minSize: 64Mi
                        percentage: 100
                    description: The append-only file, which records each write before it is acknowledged.
                    properties:
                      enabled:
                        default: true
                        description: Whether to keep the file. Without it, a crash loses every write since the last snapshot.
                        type: boolean
                      fsync:
                        default: always
                        description: When the file is synced to the disk. A killed process loses nothing under any policy. A power cut loses nothing under `always`, about a second under `everysec`, and whatever the kernel had not yet written under `never`. Redis's name for the last, `no`, is accepted with or without quotes.
                        enum:
                        - always
                        - everysec
                        - never
                        - 'no'
                        - false
                        x-kubernetes-preserve-unknown-fields: true
                      rewrite:
                        default:
                          minSize: 64Mi
                          percentage: 100
                        description: The file is compacted once it meets both of these thresholds.
                        properties:
                          minSize:
                            default: 64Mi
                            description: How large the file must be, such as 64Mi. Redis's spelling, 64mb, means the same.
                            maxLength: 32
                            x-kubernetes-int-or-string: true
                            x-kubernetes-validations:
                            - message: write a size such as 64Mi or 10Gi
                              rule: 'type(self) == int ? self >= 0 : self.matches(''^(?i)[0-9]+([.][0-9]+)? ?([kmgt]i?)?b?$'')'
                            - message: in Kubernetes the suffix m means thousandths of a byte; write Mi, as in 64Mi
                              rule: type(self) == int || !self.endsWith('m')
                          percentage:
                            default: 100
                            description: How much the file must have grown since it was last compacted, in percent. 0 turns compaction off.
                            format: int32
                            maximum: 1000000.0
                            minimum: 0.0
                            type: integer
                        type: object
                    type: object
                  savePoints:
                    description: 'A snapshot (dump.rdb) is written as soon as any one of these points is met. An empty list turns snapshots off. If it is left out there are none, unless the append-only file is off: then a snapshot is due after 1 change in an hour, 100 in five minutes or 10,000 in a minute.'
                    items:
                      description: A snapshot is due when both the time has passed and the changes have been made.
                      properties:
                        changes:
                          description: Changes since the last snapshot.
                          format: int32
                          maximum: 2147483647.0
                          minimum: 1.0
                          type: integer
                        seconds:
                          description: Seconds since the last snapshot.
                          format: int32
                          maximum: 2147483647.0
                          minimum: 1.0
                          type: integer
                      required:
                      - changes
                      - seconds
                      type: object
                    maxItems: 16
                    type: array
                type: object
              placement:
                default: {}
                description: The nodes that instances may run on. Changing this upgrades the store.
                properties:
                  affinity:
                    description: As in a pod's spec. Unless it has a `podAntiAffinity`, instances prefer different nodes and zones. A required anti-affinity must leave room for the extra pod of an upgrade.
                    properties:
                      nodeAffinity:
                        description: Describes node affinity scheduling rules for the pod.
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: The scheduler will prefer to schedule pods to nodes that satisfy the affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node matches the corresponding matchExpressions; the node(s) with the highest sum are the most preferred.
                            items:
                              description: An empty preferred scheduling term matches all objects with implicit weight 0 (i.e. it's a no-op). A null preferred scheduling term matches no objects (i.e. is also a no-op).
                              properties:
                                preference:
                                  description: A node selector term, associated with the corresponding weight.
                                  properties:
                                    matchExpressions:
                                      description: A list of node selector requirements by node's labels.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchFields:
                                      description: A list of node selector requirements by node's fields.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                  type: object
                                weight:
                                  description: Weight associated with matching the corresponding nodeSelectorTerm, in the range 1-100.
                                  format: int32
                                  type: integer
                              required:
                              - preference
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: If the affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to an update), the system may or may not try to eventually evict the pod from its node.
                            properties:
                              nodeSelectorTerms:
                                description: Required. A list of node selector terms. The terms are ORed.
                                items:
                                  description: A null or empty node selector term matches no objects. The requirements of them are ANDed. The TopologySelectorTerm type implements a subset of the NodeSelectorTerm.
                                  properties:
                                    matchExpressions:
                                      description: A list of node selector requirements by node's labels.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchFields:
                                      description: A list of node selector requirements by node's fields.
                                      items:
                                        description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: The label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                            type: string
                                          values:
                                            description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                  type: object
                                type: array
                            required:
                            - nodeSelectorTerms
                            type: object
                        type: object
                      podAffinity:
                        description: Describes pod affinity scheduling rules (e.g. co-locate this pod in the same node, zone, etc. as some other pod(s)).
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: The scheduler will prefer to schedule pods to nodes that satisfy the affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node has pods which matches the corresponding podAffinityTerm; the node(s) with the highest sum are the most preferred.
                            items:
                              description: The weights of all of the matched WeightedPodAffinityTerm fields are added per-node to find the most preferred node(s)
                              properties:
                                podAffinityTerm:
                                  description: Required. A pod affinity term, associated with the corresponding weight.
                                  properties:
                                    labelSelector:
                                      description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    matchLabelKeys:
                                      description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    mismatchLabelKeys:
                                      description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    namespaceSelector:
                                      description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    namespaces:
                                      description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                      items:
                                        type: string
                                      type: array
                                    topologyKey:
                                      description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  description: weight associated with matching the corresponding podAffinityTerm, in the range 1-100.
                                  format: int32
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: If the affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to a pod label update), the system may or may not try to eventually evict the pod from its node. When there are multiple elements, the lists of nodes corresponding to each podAffinityTerm are intersected, i.e. all terms must be satisfied.
                            items:
                              description: Defines a set of pods (namely those matching the labelSelector relative to the given namespace(s)) that this pod should be co-located (affinity) or not co-located (anti-affinity) with, where co-located is defined as running on a node whose value of the label with key <topologyKey> matches that of any node on which a pod of the set of pods is running
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            type: array
                        type: object
                      podAntiAffinity:
                        description: Describes pod anti-affinity scheduling rules (e.g. avoid putting this pod in the same node, zone, etc. as some other pod(s)).
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            description: The scheduler will prefer to schedule pods to nodes that satisfy the anti-affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling anti-affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node has pods which matches the corresponding podAffinityTerm; the node(s) with the highest sum are the most preferred.
                            items:
                              description: The weights of all of the matched WeightedPodAffinityTerm fields are added per-node to find the most preferred node(s)
                              properties:
                                podAffinityTerm:
                                  description: Required. A pod affinity term, associated with the corresponding weight.
                                  properties:
                                    labelSelector:
                                      description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    matchLabelKeys:
                                      description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    mismatchLabelKeys:
                                      description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                      items:
                                        type: string
                                      type: array
                                    namespaceSelector:
                                      description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                      properties:
                                        matchExpressions:
                                          description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                          items:
                                            description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                            properties:
                                              key:
                                                description: key is the label key that the selector applies to.
                                                type: string
                                              operator:
                                                description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                                type: string
                                              values:
                                                description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                          type: object
                                      type: object
                                    namespaces:
                                      description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                      items:
                                        type: string
                                      type: array
                                    topologyKey:
                                      description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  description: weight associated with matching the corresponding podAffinityTerm, in the range 1-100.
                                  format: int32
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            description: If the anti-affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the anti-affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to a pod label update), the system may or may not try to eventually evict the pod from its node. When there are multiple elements, the lists of nodes corresponding to each podAffinityTerm are intersected, i.e. all terms must be satisfied.
                            items:
                              description: Defines a set of pods (namely those matching the labelSelector relative to the given namespace(s)) that this pod should be co-located (affinity) or not co-located (anti-affinity) with, where co-located is defined as running on a node whose value of the label with key <topologyKey> matches that of any node on which a pod of the set of pods is running
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            type: array
                        type: object
                    type: object
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: Labels that a node must have.
                    type: object
                  priorityClassName:
                    description: The PriorityClass of the pods.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  tolerations:
                    description: Taints that a node may have, as in a pod's spec.
                    items:
                      description: The pod this Toleration is attached to tolerates any taint that matches the triple <key,value,effect> using the matching operator <operator>.
                      properties:
                        effect:
                          description: Effect indicates the taint effect to match. Empty means match all taint effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                          type: string
                        key:
                          description: Key is the taint key that the toleration applies to. Empty means match all taint keys. If the key is empty, operator must be Exists; this combination means to match all values and all keys.
                          type: string
                        operator:
                          description: Operator represents a key's relationship to the value. Valid operators are Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so that a pod can tolerate all taints of a particular category.
                          type: string
                        tolerationSeconds:
                          description: TolerationSeconds represents the period of time the toleration (which must be of effect NoExecute, otherwise this field is ignored) tolerates the taint. By default, it is not set, which means tolerate the taint forever (do not evict). Zero and negative values will be treated as 0 (evict immediately) by the system.
                          format: int64
                          type: integer
                        value:
                          description: Value is the taint value the toleration matches to. If the operator is Exists, the value should be empty, otherwise just a regular string.
                          type: string
                      type: object
                    type: array
                  topologySpreadConstraints:
                    description: As in a pod's spec. A constraint with no `labelSelector` counts the store's pods of the same revision.
                    items:
                      description: TopologySpreadConstraint specifies how to spread matching pods among the given topology.
                      properties:
                        labelSelector:
                          description: LabelSelector is used to find matching pods. Pods that match this label selector are counted to determine the number of pods in their corresponding topology domain.
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                              type: object
                          type: object
                        matchLabelKeys:
                          description: MatchLabelKeys is a set of pod label keys to select the pods over which spreading will be calculated. The keys are used to lookup values from the incoming pod labels, those key-value labels are ANDed with labelSelector to select the group of existing pods over which spreading will be calculated for the incoming pod. The same key is forbidden to exist in both MatchLabelKeys and LabelSelector. MatchLabelKeys cannot be set when LabelSelector isn't set. Keys that don't exist in the incoming pod labels will be ignored. A null or empty list means only match against labelSelector.  This is a beta field and requires the MatchLabelKeysInPodTopologySpread feature gate to be enabled (enabled by default).
                          items:
                            type: string
                          type: array
                        maxSkew:
                          description: 'MaxSkew describes the degree to which pods may be unevenly distributed. When `whenUnsatisfiable=DoNotSchedule`, it is the maximum permitted difference between the number of matching pods in the target topology and the global minimum. The global minimum is the minimum number of matching pods in an eligible domain or zero if the number of eligible domains is less than MinDomains. For example, in a 3-zone cluster, MaxSkew is set to 1, and pods with the same labelSelector spread as 2/2/1: In this case, the global minimum is 1. | zone1 | zone2 | zone3 | |  P P  |  P P  |   P   | - if MaxSkew is 1, incoming pod can only be scheduled to zone3 to become 2/2/2; scheduling it onto zone1(zone2) would make the ActualSkew(3-1) on zone1(zone2) violate MaxSkew(1). - if MaxSkew is 2, incoming pod can be scheduled onto any zone. When `whenUnsatisfiable=ScheduleAnyway`, it is used to give higher precedence to topologies that satisfy it. It''s a required field. Default value is 1 and 0 is not allowed.'
                          format: int32
                          type: integer
                        minDomains:
                          description: 'MinDomains indicates a minimum number of eligible domains. When the number of eligible domains with matching topology keys is less than minDomains, Pod Topology Spread treats "global minimum" as 0, and then the calculation of Skew is performed. And when the number of eligible domains with matching topology keys equals or greater than minDomains, this value has no effect on scheduling. As a result, when the number of eligible domains is less than minDomains, scheduler won''t schedule more than maxSkew Pods to those domains. If value is nil, the constraint behaves as if MinDomains is equal to 1. Valid values are integers greater than 0. When value is not nil, WhenUnsatisfiable must be DoNotSchedule.  For example, in a 3-zone cluster, MaxSkew is set to 2, MinDomains is set to 5 and pods with the same labelSelector spread as 2/2/2: | zone1 | zone2 | zone3 | |  P P  |  P P  |  P P  | The number of domains is less than 5(MinDomains), so "global minimum" is treated as 0. In this situation, new pod with the same labelSelector cannot be scheduled, because computed skew will be 3(3 - 0) if new Pod is scheduled to any of the three zones, it will violate MaxSkew.'
                          format: int32
                          type: integer
                        nodeAffinityPolicy:
                          description: 'NodeAffinityPolicy indicates how we will treat Pod''s nodeAffinity/nodeSelector when calculating pod topology spread skew. Options are: - Honor: only nodes matching nodeAffinity/nodeSelector are included in the calculations. - Ignore: nodeAffinity/nodeSelector are ignored. All nodes are included in the calculations.  If this value is nil, the behavior is equivalent to the Honor policy.'
                          type: string
                        nodeTaintsPolicy:
                          description: 'NodeTaintsPolicy indicates how we will treat node taints when calculating pod topology spread skew. Options are: - Honor: nodes without taints, along with tainted nodes for which the incoming pod has a toleration, are included. - Ignore: node taints are ignored. All nodes are included.  If this value is nil, the behavior is equivalent to the Ignore policy.'
                          type: string
                        topologyKey:
                          description: TopologyKey is the key of node labels. Nodes that have a label with this key and identical values are considered to be in the same topology. We consider each <key, value> as a "bucket", and try to put balanced number of pods into each bucket. We define a domain as a particular instance of a topology. Also, we define an eligible domain as a domain whose nodes meet the requirements of nodeAffinityPolicy and nodeTaintsPolicy. e.g. If TopologyKey is "kubernetes.io/hostname", each Node is a domain of that topology. And, if TopologyKey is "topology.kubernetes.io/zone", each zone is a domain of that topology. It's a required field.
                          type: string
                        whenUnsatisfiable:
                          description: 'WhenUnsatisfiable indicates how to deal with a pod if it doesn''t satisfy the spread constraint. - DoNotSchedule (default) tells the scheduler not to schedule it. - ScheduleAnyway tells the scheduler to schedule the pod in any location,   but giving higher precedence to topologies that would help reduce the   skew. A constraint is considered "Unsatisfiable" for an incoming pod if and only if every possible node assignment for that pod would violate "MaxSkew" on some topology. For example, in a 3-zone cluster, MaxSkew is set to 1, and pods with the same labelSelector spread as 3/1/1: | zone1 | zone2 | zone3 | | P P P |   P   |   P   | If WhenUnsatisfiable is set to DoNotSchedule, incoming pod can only be scheduled to zone2(zone3) to become 3/2/1(3/1/2) as ActualSkew(2-1) on zone2(zone3) satisfies MaxSkew(1). In other words, the cluster can still be imbalanced, but scheduler won''t make it *more* imbalanced. It''s a required field.'
                          type: string
                      required:
                      - maxSkew
                      - topologyKey
                      - whenUnsatisfiable
                      type: object
                    type: array
                type: object
              pods:
                default: {}
                description: 'Settings for every pod of the store: the instances, the Jobs of backups, the archiver and the feed. A change of labels or annotations restarts no instance.'
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    description: Annotations to add. An annotation that is removed from this map is removed from the objects too.
                    maxProperties: 64
                    type: object
                  labels:
                    additionalProperties:
                      type: string
                    description: Labels to add. A label that is removed from this map is removed from the objects too.
                    maxProperties: 64
                    type: object
                  securityContext:
                    description: 'As in a pod''s spec. A field that is left out keeps its default: the user, the group and `fsGroup` are 65532, or on OpenShift the namespace''s own. Changing it upgrades the store.'
                    properties:
                      appArmorProfile:
                        description: appArmorProfile is the AppArmor options to use by the containers in this pod. Note that this field cannot be set when spec.os.name is windows.
                        properties:
                          localhostProfile:
                            description: localhostProfile indicates a profile loaded on the node that should be used. The profile must be preconfigured on the node to work. Must match the loaded name of the profile. Must be set if and only if type is "Localhost".
                            type: string
                          type:
                            description: 'type indicates which kind of AppArmor profile will be applied. Valid options are:   Localhost - a profile pre-loaded on the node.   RuntimeDefault - the container runtime''s default profile.   Unconfined - no AppArmor enforcement.'
                            type: string
                        required:
                        - type
                        type: object
                      fsGroup:
                        description: 'A special supplemental group that applies to all containers in a pod. Some volume types allow the Kubelet to change the ownership of that volume to be owned by the pod:  1. The owning GID will be the FSGroup 2. The setgid bit is set (new files created in the volume will be owned by FSGroup) 3. The permission bits are OR''d with rw-rw----  If unset, the Kubelet will not modify the ownership and permissions of any volume. Note that this field cannot be set when spec.os.name is windows.'
                        format: int64
                        type: integer
                      fsGroupChangePolicy:
                        description: 'fsGroupChangePolicy defines behavior of changing ownership and permission of the volume before being exposed inside Pod. This field will only apply to volume types which support fsGroup based ownership(and permissions). It will have no effect on ephemeral volume types such as: secret, configmaps and emptydir. Valid values are "OnRootMismatch" and "Always". If not specified, "Always" is used. Note that this field cannot be set when spec.os.name is windows.'
                        type: string
                      runAsGroup:
                        description: The GID to run the entrypoint of the container process. Uses runtime default if unset. May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence for that container. Note that this field cannot be set when spec.os.name is windows.
                        format: int64
                        type: integer
                      runAsNonRoot:
                        description: Indicates that the container must run as a non-root user. If true, the Kubelet will validate the image at runtime to ensure that it does not run as UID 0 (root) and fail to start the container if it does. If unset or false, no such validation will be performed. May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence.
                        type: boolean
                      runAsUser:
                        description: The UID to run the entrypoint of the container process. Defaults to user specified in image metadata if unspecified. May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence for that container. Note that this field cannot be set when spec.os.name is windows.
                        format: int64
                        type: integer
                      seLinuxChangePolicy:
                        description: 'seLinuxChangePolicy defines how the container''s SELinux label is applied to all volumes used by the Pod. It has no effect on nodes that do not support SELinux or to volumes does not support SELinux. Valid values are "MountOption" and "Recursive".  "Recursive" means relabeling of all files on all Pod volumes by the container runtime. This may be slow for large volumes, but allows mixing privileged and unprivileged Pods sharing the same volume on the same node.  "MountOption" mounts all eligible Pod volumes with `-o context` mount option. This requires all Pods that share the same volume to use the same SELinux label. It is not possible to share the same volume among privileged and unprivileged Pods. Eligible volumes are in-tree FibreChannel and iSCSI volumes, and all CSI volumes whose CSI driver announces SELinux support by setting spec.seLinuxMount: true in their CSIDriver instance. Other volumes are always re-labelled recursively. "MountOption" value is allowed only when SELinuxMount feature gate is enabled.  If not specified and SELinuxMount feature gate is enabled, "MountOption" is used. If not specified and SELinuxMount feature gate is disabled, "MountOption" is used for ReadWriteOncePod volumes and "Recursive" for all other volumes.  This field affects only Pods that have SELinux label set, either in PodSecurityContext or in SecurityContext of all containers.  All Pods that use the same volume should use the same seLinuxChangePolicy, otherwise some pods can get stuck in ContainerCreating state. Note that this field cannot be set when spec.os.name is windows.'
                        type: string
                      seLinuxOptions:
                        description: The SELinux context to be applied to all containers. If unspecified, the container runtime will allocate a random SELinux context for each container.  May also be set in SecurityContext.  If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence for that container. Note that this field cannot be set when spec.os.name is windows.
                        properties:
                          level:
                            description: Level is SELinux level label that applies to the container.
                            type: string
                          role:
                            description: Role is a SELinux role label that applies to the container.
                            type: string
                          type:
                            description: Type is a SELinux type label that applies to the container.
                            type: string
                          user:
                            description: User is a SELinux user label that applies to the container.
                            type: string
                        type: object
                      seccompProfile:
                        description: The seccomp options to use by the containers in this pod. Note that this field cannot be set when spec.os.name is windows.
                        properties:
                          localhostProfile:
                            description: localhostProfile indicates a profile defined in a file on the node should be used. The profile must be preconfigured on the node to work. Must be a descending path, relative to the kubelet's configured seccomp profile location. Must be set if type is "Localhost". Must NOT be set for any other type.
                            type: string
                          type:
                            description: 'type indicates which kind of seccomp profile will be applied. Valid options are:  Localhost - a profile defined in a file on the node should be used. RuntimeDefault - the container runtime default profile should be used. Unconfined - no profile should be applied.'
                            type: string
                        required:
                        - type
                        type: object
                      supplementalGroups:
                        description: A list of groups applied to the first process run in each container, in addition to the container's primary GID and fsGroup (if specified).  If the SupplementalGroupsPolicy feature is enabled, the supplementalGroupsPolicy field determines whether these are in addition to or instead of any group memberships defined in the container image. If unspecified, no additional groups are added, though group memberships defined in the container image may still be used, depending on the supplementalGroupsPolicy field. Note that this field cannot be set when spec.os.name is windows.
                        items:
                          format: int64
                          type: integer
                        type: array
                      supplementalGroupsPolicy:
                        description: Defines how supplemental groups of the first container processes are calculated. Valid values are "Merge" and "Strict". If not specified, "Merge" is used. (Alpha) Using the field requires the SupplementalGroupsPolicy feature gate to be enabled and the container runtime must implement support for this feature. Note that this field cannot be set when spec.os.name is windows.
                        type: string
                      sysctls:
                        description: Sysctls hold a list of namespaced sysctls used for the pod. Pods with unsupported sysctls (by the container runtime) might fail to launch. Note that this field cannot be set when spec.os.name is windows.
                        items:
                          description: Sysctl defines a kernel parameter to be set
                          properties:
                            name:
                              description: Name of a property to set
                              type: string
                            value:
                              description: Value of a property to set
                              type: string
                          required:
                          - name
                          - value
                          type: object
                        type: array
                      windowsOptions:
                        description: The Windows specific settings applied to all containers. If unspecified, the options within a container's SecurityContext will be used. If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence. Note that this field cannot be set when spec.os.name is linux.
                        properties:
                          gmsaCredentialSpec:
                            description: GMSACredentialSpec is where the GMSA admission webhook (https://github.com/kubernetes-sigs/windows-gmsa) inlines the contents of the GMSA credential spec named by the GMSACredentialSpecName field.
                            type: string
                          gmsaCredentialSpecName:
                            description: GMSACredentialSpecName is the name of the GMSA credential spec to use.
                            type: string
                          hostProcess:
                            description: HostProcess determines if a container should be run as a 'Host Process' container. All of a Pod's containers must have the same effective HostProcess value (it is not allowed to have a mix of HostProcess containers and non-HostProcess containers). In addition, if HostProcess is true then HostNetwork must also be set to true.
                            type: boolean
                          runAsUserName:
                            description: The UserName in Windows to run the entrypoint of the container process. Defaults to the user specified in image metadata if unspecified. May also be set in PodSecurityContext. If set in both SecurityContext and PodSecurityContext, the value specified in SecurityContext takes precedence.
                            type: string
                        type: object
                    type: object
                  serviceAccountName:
                    description: The pods' ServiceAccount, as workload identity needs one. Its token is not mounted. Changing it upgrades the store.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                type: object
              replication:
                default:
                  mode: Synchronous
                  syncReplicas: 0
                description: How writes reach the replicas. Changes take effect with no restart.
                properties:
                  mode:
                    default: Synchronous
                    description: Under `Synchronous`, a write is acknowledged once the primary and one replica that is in sync hold it, or the primary alone while no replica is in sync. `Asynchronous` never waits for a replica, so a failover loses the last writes.
                    enum:
                    - Synchronous
                    - Asynchronous
                    type: string
                  syncReplicas:
                    default: 0
                    description: How many replicas must have synced a write to their volumes before it is acknowledged. The store can then lose that many volumes without losing an acknowledged write. Writes wait while fewer replicas are in sync, so keep it at most `instances` minus 2 to go on writing when one instance is down. It needs `persistence.aof.enabled`.
                    format: int32
                    maximum: 8.0
                    minimum: 0.0
                    type: integer
                type: object
              resources:
                default: {}
                description: The engine's processor and memory. A change resizes the pods in place where Kubernetes can, and otherwise upgrades the store. Unless `config` sets `maxmemory`, it is 70% of the memory limit.
                properties:
                  limits:
                    description: The most that the engine may use.
                    properties:
                      cpu:
                        description: Processor cores, such as 2, 0.5 or 500m.
                        minimum: 0.0
                        pattern: ^[0-9]+([.][0-9]+)?m?$
                        x-kubernetes-preserve-unknown-fields: true
                      ephemeral-storage:
                        description: Space on the node's own disk, where the container's log goes, such as 1Gi.
                        maxLength: 32
                        x-kubernetes-int-or-string: true
                        x-kubernetes-validations:
                        - message: write a size such as 64Mi or 10Gi
                          rule: 'type(self) == int ? self >= 0 : self.matches(''^(?i)[0-9]+([.][0-9]+)? ?([kmgt]i?)?b?$'')'
                        - message: in Kubernetes the suffix m means thousandths of a byte; write Mi, as in 64Mi
                          rule: type(self) == int || !self.endsWith('m')
                        - message: a number with no unit counts bytes; add a unit, as in 512Mi or 10Gi
                          rule: 'type(self) == int ? self >= 1000000 : !self.matches(''^[0-9.]{1,6} ?[bB]?$'')'
                      memory:
                        description: Memory, such as 4Gi.
                        maxLength: 32
                        x-kubernetes-int-or-string: true
                        x-kubernetes-validations:
                        - message: write a size such as 64Mi or 10Gi
                          rule: 'type(self) == int ? self >= 0 : self.matches(''^(?i)[0-9]+([.][0-9]+)? ?([kmgt]i?)?b?$'')'
                        - message: in Kubernetes the suffix m means thousandths of a byte; write Mi, as in 64Mi
                          rule: type(self) == int || !self.endsWith('m')
                        - message: a number with no unit counts bytes; add a unit, as in 512Mi or 10Gi
                          rule: 'type(self) == int ? self >= 1000000 : !self.matches(''^[0-9.]{1,6} ?[bB]?$'')'
                    type: object
                  requests:
                    description: What the scheduler sets aside for the engine. An amount that is left out equals its limit. With no limit either, the defaults are 50m of processor and 128Mi of memory.
                    properties:
                      cpu:
                        description: Processor cores, such as 2, 0.5 or 500m.
                        minimum: 0.0
                        pattern: ^[0-9]+([.][0-9]+)?m?$
                        x-kubernetes-preserve-unknown-fields: true
                      ephemeral-storage:
                        description: Space on the node's own disk, where the container's log goes, such as 1Gi.
                        maxLength: 32
                        x-kubernetes-int-or-string: true
                        x-kubernetes-validations:
                        - message: write a size such as 64Mi or 10Gi
                          rule: 'type(self) == int ? self >= 0 : self.matches(''^(?i)[0-9]+([.][0-9]+)? ?([kmgt]i?)?b?$'')'
                        - message: in Kubernetes the suffix m means thousandths of a byte; write Mi, as in 64Mi
                          rule: type(self) == int || !self.endsWith('m')
                        - message: a number with no unit counts bytes; add a unit, as in 512Mi or 10Gi
                          rule: 'type(self) == int ? self >= 1000000 : !self.matches(''^[0-9.]{1,6} ?[bB]?$'')'
                      memory:
                        description: Memory, such as 4Gi.
                        maxLength: 32
                        x-kubernetes-int-or-string: true
                        x-kubernetes-validations:
                        - message: write a size such as 64Mi or 10Gi
                          rule: 'type(self) == int ? self >= 0 : self.matches(''^(?i)[0-9]+([.][0-9]+)? ?([kmgt]i?)?b?$'')'
                        - message: in Kubernetes the suffix m means thousandths of a byte; write Mi, as in 64Mi
                          rule: type(self) == int || !self.endsWith('m')
                        - message: a number with no unit counts bytes; add a unit, as in 512Mi or 10Gi
                          rule: 'type(self) == int ? self >= 1000000 : !self.matches(''^[0-9.]{1,6} ?[bB]?$'')'
                    type: object
                type: object
              sentinel:
                description: Makes both Services answer as a Sentinel on port 26379, for clients that are configured for one. The answers always name the Services. `{}` turns it on, and any change upgrades the store.
                properties:
                  masterName:
                    default: mymaster
                    description: The name by which clients ask for the primary. The Bitnami chart calls it `sentinel.masterSet`.
                    maxLength: 128
                    type: string
                    x-kubernetes-validations:
                    - message: use only letters, digits and - _ . and start with a letter or a digit
                      rule: self.matches('^[A-Za-z0-9][-A-Za-z0-9_.]*$')
                type: object
              service:
                default:
                  type: ClusterIP
                description: The type and the metadata of both Services.
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    description: Annotations to add. An annotation that is removed from this map is removed from the objects too.
                    maxProperties: 64
                    type: object
                  drainDelaySeconds:
                    description: How many seconds an instance that has left the Services goes on relaying, before it closes its clients' connections. If it is left out it is 120 for `LoadBalancer`, since a cloud's balancer is slow to learn of a new primary, and otherwise 3.
                    maximum: 240.0
                    minimum: 1.0
                    type: integer
                  ipFamilyPolicy:
                    description: '`SingleStack`, `PreferDualStack` or `RequireDualStack`, as in a Service''s spec.'
                    enum:
                    - SingleStack
                    - PreferDualStack
                    - RequireDualStack
                    type: string
                  labels:
                    additionalProperties:
                      type: string
                    description: Labels to add. A label that is removed from this map is removed from the objects too.
                    maxProperties: 64
                    type: object
                  type:
                    default: ClusterIP
                    description: '`ClusterIP`, `NodePort` or `LoadBalancer`.'
                    enum:
                    - ClusterIP
                    - NodePort
                    - LoadBalancer
                    type: string
                type: object
              shardOf:
                description: The DurableStoreCluster that the store is a shard of. The operator sets it when it makes the store, and it cannot be changed.
                maxLength: 63
                pattern: ^[a-z][-a-z0-9]*$
                type: string
              standby:
                description: Makes the store a standby, which follows another store and takes no writes. Adding it demotes a store. Removing it promotes the standby, once the source has been demoted.
                properties:
                  archive:
                    description: The source's archive, for a standby that cannot reach the source itself.
                    properties:
                      caSecret:
                        description: As in `spec.backups.objectStore`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      credentialsSecret:
                        description: As in `spec.backups.objectStore`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      environment:
                        additionalProperties:
                          type: string
                        description: As in `spec.backups.objectStore`.
                        maxProperties: 16
                        type: object
                        x-kubernetes-validations:
                        - message: a name must start with AWS_, AZURE_, GOOGLE_ or GCE_, and be in capitals
                          rule: self.all(name, name.matches('^(AWS|AZURE|GOOGLE|GCE)_[A-Z0-9_]+$'))
                      identitySecret:
                        description: A Secret in this namespace with a private `age` key under `identity`, for encrypted files.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      storeId:
                        description: The source's `status.ledger.storeId`. It is needed if several other stores have written under `url`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      url:
                        description: The source's `spec.backups.objectStore.url`.
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL such as s3://bucket/folder, gs://bucket/folder or az://container/folder; the endpoint and the keys go in credentialsSecret
                          rule: self.matches('^(s3|gs|az)://[A-Za-z0-9][-A-Za-z0-9._]*(/[!-~]*)?$')
                    required:
                    - url
                    type: object
                  follow:
                    description: The source's Service. The user in `credentialsSecret` needs the rules "+psync +replconf +info". If that Secret has a `ca.crt`, the link uses TLS even with no `tls`.
                    properties:
                      credentialsSecret:
                        description: A Secret in this namespace with the server's `password`, and its `username` if that is not `default`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      host:
                        description: The server's name or address, as the store's pods reach it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write only a host name or an address, with no scheme, port or password
                          rule: self.matches('^([-A-Za-z0-9_.]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7})$')
                      port:
                        default: 6379
                        description: The server's port.
                        maximum: 65535.0
                        minimum: 1.0
                        type: integer
                      tls:
                        description: Connects over TLS. `{}` turns it on.
                        properties:
                          caSecret:
                            description: A Secret in this namespace whose `ca.crt` is the authority of the server's certificate. If it is left out, the `ca.crt` of `credentialsSecret` is used, or else the usual public authorities.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          serverName:
                            description: The name that the server's certificate must have, if that is not `host`.
                            maxLength: 253
                            pattern: ^[-A-Za-z0-9_.:]+$
                            type: string
                        type: object
                    required:
                    - host
                    type: object
                type: object
                x-kubernetes-validations:
                - message: give either follow or archive
                  rule: has(self.follow) != has(self.archive)
              storage:
                default:
                  size: 1Gi
                description: Each instance's volume.
                properties:
                  keepVolumesWithSnapshots:
                    description: Whether a retired instance's volume is kept until its VolumeSnapshots have been deleted, for storage whose snapshots depend on their volume. If it is left out, that is done for vSphere and Longhorn.
                    type: boolean
                  maxSize:
                    description: Lets the operator grow the volumes before they fill, up to this size. It leaves room for a rewrite of the log, and at least doubles them each time.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: write a size such as 64Mi or 10Gi
                      rule: 'type(self) == int ? self >= 0 : self.matches(''^(?i)[0-9]+([.][0-9]+)? ?([kmgt]i?)?b?$'')'
                    - message: in Kubernetes the suffix m means thousandths of a byte; write Mi, as in 64Mi
                      rule: type(self) == int || !self.endsWith('m')
                    - message: a number with no unit counts bytes; add a unit, as in 512Mi or 10Gi
                      rule: 'type(self) == int ? self >= 1000000 : !self.matches(''^[0-9.]{1,6} ?[bB]?$'')'
                  size:
                    default: 1Gi
                    description: The volume's size, such as 10Gi. It can grow if its storage class allows that, and cannot shrink.
                    maxLength: 32
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: write a size such as 64Mi or 10Gi
                      rule: 'type(self) == int ? self >= 0 : self.matches(''^(?i)[0-9]+([.][0-9]+)? ?([kmgt]i?)?b?$'')'
                    - message: in Kubernetes the suffix m means thousandths of a byte; write Mi, as in 64Mi
                      rule: type(self) == int || !self.endsWith('m')
                    - message: a number with no unit counts bytes; add a unit, as in 512Mi or 10Gi
                      rule: 'type(self) == int ? self >= 1000000 : !self.matches(''^[0-9.]{1,6} ?[bB]?$'')'
                  storageClassName:
                    description: The volume's storage class. Changing it upgrades the store onto new volumes. If it is left out, a new store takes the cluster's default class, and an existing one keeps its primary's.
                    maxLength: 253
                    type: string
                type: object
              tls:
                description: Encrypts the connections of clients, of replicas and of the operator. Adding or removing it upgrades the store. `{}` turns it on, with a certificate that the operator issues.
                properties:
                  allowPlaintext:
                    default: false
                    description: Accepts connections with no TLS too, on the same ports, so that clients can move to TLS one by one. The instances then replicate in plain text. Changing it restarts nothing.
                    type: boolean
                  extraNames:
                    description: DNS names and addresses for a certificate that the operator issues, besides those of the store's Services. Changing them restarts nothing.
                    items:
                      maxLength: 253
                      pattern: ^(\*\.)?[-A-Za-z0-9.:]+$
                      type: string
                    maxItems: 32
                    type: array
                  secretName:
                    description: A Secret in this namespace with `tls.crt` and `tls.key`, as cert-manager writes them. If it has a `ca.crt` too, the certificate must name `<store>.<namespace>.svc`. Renewing it restarts nothing; naming another Secret upgrades the store. If it is left out, the operator issues and renews a certificate.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                type: object
              upgrade:
                default:
                  mode: Automatic
                description: How a change that needs new pods is carried out.
                properties:
                  approvedRevision:
                    description: Set this to `status.upgrade.revision` to let a supervised upgrade finish.
                    maxLength: 63
                    type: string
                  mode:
                    default: Automatic
                    description: '`Supervised` replaces the replicas, and then waits for `approvedRevision` before the primary hands over. `Automatic` does not wait.'
                    enum:
                    - Automatic
                    - Supervised
                    type: string
                type: object
            type: object
            x-kubernetes-validations:
            - fieldPath: .config
              message: appendonly has a field of its own; set spec.persistence.aof.enabled
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''appendonly''].hasValue()'
            - fieldPath: .config
              message: appendfsync has a field of its own; set spec.persistence.aof.fsync
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''appendfsync''].hasValue()'
            - fieldPath: .config
              message: save has a field of its own; set spec.persistence.savePoints
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''save''].hasValue()'
            - fieldPath: .config
              message: auto-aof-rewrite-percentage has a field of its own; set spec.persistence.aof.rewrite
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''auto-aof-rewrite-percentage''].hasValue()'
            - fieldPath: .config
              message: auto-aof-rewrite-min-size has a field of its own; set spec.persistence.aof.rewrite
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''auto-aof-rewrite-min-size''].hasValue()'
            - fieldPath: .config
              message: sync-replicas has a field of its own; set spec.replication.syncReplicas
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''sync-replicas''].hasValue()'
            - fieldPath: .config
              message: drain-delay has a field of its own; set spec.service.drainDelaySeconds
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''drain-delay''].hasValue()'
            - fieldPath: .config
              message: sentinel-port is managed by the operator; remove it, and set spec.sentinel
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''sentinel-port''].hasValue()'
            - fieldPath: .config
              message: sentinel-master-name is managed by the operator; remove it, and set spec.sentinel
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''sentinel-master-name''].hasValue()'
            - fieldPath: .config
              message: sentinel-primary is managed by the operator; remove it, and set spec.sentinel
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''sentinel-primary''].hasValue()'
            - fieldPath: .config
              message: sentinel-replicas is managed by the operator; remove it, and set spec.sentinel
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''sentinel-replicas''].hasValue()'
            - fieldPath: .config
              message: sentinel-peers is managed by the operator; remove it, and set spec.sentinel
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''sentinel-peers''].hasValue()'
            - fieldPath: .config
              message: no-appendfsync-on-rewrite would suspend spec.persistence.aof.fsync; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''no-appendfsync-on-rewrite''].hasValue()'
            - fieldPath: .config
              message: requirepass is managed by the operator; remove it, and use spec.auth or the password in the store's Secret
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''requirepass''].hasValue()'
            - fieldPath: .config
              message: requirepass-file is managed by the operator; remove it, and use spec.auth or the password in the store's Secret
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''requirepass-file''].hasValue()'
            - fieldPath: .config
              message: aclfile is managed by the operator; remove it, and use spec.auth or the password in the store's Secret
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''aclfile''].hasValue()'
            - fieldPath: .config
              message: user is managed by the operator; remove it, and use spec.auth or the password in the store's Secret
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''user''].hasValue()'
            - fieldPath: .config
              message: users-file is managed by the operator; remove it, and use spec.auth or the password in the store's Secret
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''users-file''].hasValue()'
            - fieldPath: .config
              message: peer-password-file is managed by the operator; remove it, and use spec.auth or the password in the store's Secret
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''peer-password-file''].hasValue()'
            - fieldPath: .config
              message: protected-mode is managed by the operator; remove it, and use spec.auth or the password in the store's Secret
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''protected-mode''].hasValue()'
            - fieldPath: .config
              message: dir could separate the engine from its data; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''dir''].hasValue()'
            - fieldPath: .config
              message: dbfilename could separate the engine from its data; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''dbfilename''].hasValue()'
            - fieldPath: .config
              message: appendfilename could separate the engine from its data; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''appendfilename''].hasValue()'
            - fieldPath: .config
              message: appenddirname could separate the engine from its data; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''appenddirname''].hasValue()'
            - fieldPath: .config
              message: enable-protected-configs could separate the engine from its data; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''enable-protected-configs''].hasValue()'
            - fieldPath: .config
              message: port is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''port''].hasValue()'
            - fieldPath: .config
              message: read-port is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''read-port''].hasValue()'
            - fieldPath: .config
              message: http-port is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''http-port''].hasValue()'
            - fieldPath: .config
              message: bind is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''bind''].hasValue()'
            - fieldPath: .config
              message: unixsocket is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''unixsocket''].hasValue()'
            - fieldPath: .config
              message: unixsocketperm is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''unixsocketperm''].hasValue()'
            - fieldPath: .config
              message: pidfile is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''pidfile''].hasValue()'
            - fieldPath: .config
              message: logfile is managed by the operator; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''logfile''].hasValue()'
            - fieldPath: .config
              message: replicaof concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''replicaof''].hasValue()'
            - fieldPath: .config
              message: slaveof concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''slaveof''].hasValue()'
            - fieldPath: .config
              message: masterauth concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''masterauth''].hasValue()'
            - fieldPath: .config
              message: primaryauth concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''primaryauth''].hasValue()'
            - fieldPath: .config
              message: masteruser concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''masteruser''].hasValue()'
            - fieldPath: .config
              message: primaryuser concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''primaryuser''].hasValue()'
            - fieldPath: .config
              message: min-replicas-to-write concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''min-replicas-to-write''].hasValue()'
            - fieldPath: .config
              message: min-slaves-to-write concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''min-slaves-to-write''].hasValue()'
            - fieldPath: .config
              message: instance-name concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''instance-name''].hasValue()'
            - fieldPath: .config
              message: source-host concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''source-host''].hasValue()'
            - fieldPath: .config
              message: source-tls-name concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''source-tls-name''].hasValue()'
            - fieldPath: .config
              message: source-ca-cert concerns replication, which the operator manages; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''source-ca-cert''].hasValue()'
            - fieldPath: .config
              message: cluster-enabled is managed by the operator; remove it, and make a DurableStoreCluster
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''cluster-enabled''].hasValue()'
            - fieldPath: .config
              message: shard-id is managed by the operator; remove it, and make a DurableStoreCluster
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''shard-id''].hasValue()'
            - fieldPath: .config
              message: include cannot be used in a DurableStore; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''include''].hasValue()'
            - fieldPath: .config
              message: rename-command cannot be used in a DurableStore; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''rename-command''].hasValue()'
            - fieldPath: .config
              message: loadmodule cannot be used in a DurableStore; remove it
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''loadmodule''].hasValue()'
            - fieldPath: .config
              message: tls-port is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-port''].hasValue()'
            - fieldPath: .config
              message: tls-on-port is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-on-port''].hasValue()'
            - fieldPath: .config
              message: tls-cert-file is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-cert-file''].hasValue()'
            - fieldPath: .config
              message: tls-key-file is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-key-file''].hasValue()'
            - fieldPath: .config
              message: tls-ca-cert-file is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-ca-cert-file''].hasValue()'
            - fieldPath: .config
              message: tls-ca-cert-dir is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-ca-cert-dir''].hasValue()'
            - fieldPath: .config
              message: tls-auth-clients is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-auth-clients''].hasValue()'
            - fieldPath: .config
              message: tls-protocols is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-protocols''].hasValue()'
            - fieldPath: .config
              message: tls-replication is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-replication''].hasValue()'
            - fieldPath: .config
              message: tls-client-cert-file is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-client-cert-file''].hasValue()'
            - fieldPath: .config
              message: tls-client-key-file is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-client-key-file''].hasValue()'
            - fieldPath: .config
              message: tls-auth-clients-user is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-auth-clients-user''].hasValue()'
            - fieldPath: .config
              message: tls-auto-reload-interval is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-auto-reload-interval''].hasValue()'
            - fieldPath: .config
              message: tls-ciphers is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-ciphers''].hasValue()'
            - fieldPath: .config
              message: tls-ciphersuites is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-ciphersuites''].hasValue()'
            - fieldPath: .config
              message: tls-client-key-file-pass is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-client-key-file-pass''].hasValue()'
            - fieldPath: .config
              message: tls-dh-params-file is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-dh-params-file''].hasValue()'
            - fieldPath: .config
              message: tls-key-file-pass is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-key-file-pass''].hasValue()'
            - fieldPath: .config
              message: tls-prefer-server-ciphers is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-prefer-server-ciphers''].hasValue()'
            - fieldPath: .config
              message: tls-session-cache-size is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-session-cache-size''].hasValue()'
            - fieldPath: .config
              message: tls-session-cache-timeout is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-session-cache-timeout''].hasValue()'
            - fieldPath: .config
              message: tls-session-caching is managed by the operator; remove it, and set spec.tls
              reason: FieldValueForbidden
              rule: '!dyn(self).?config[?''tls-session-caching''].hasValue()'
            - fieldPath: .replication.syncReplicas
              message: syncReplicas must be less than instances; lower it, or raise instances
              rule: self.?replication.?syncReplicas.orValue(0) < self.?instances.orValue(1)
            - fieldPath: .replication.syncReplicas
              message: syncReplicas needs the append-only file, to which replicas sync each write; set it to 0, or turn persistence.aof.enabled on
              rule: self.?replication.?syncReplicas.orValue(0) == 0 || self.?persistence.?aof.?enabled.orValue(true)
            - fieldPath: .replication.syncReplicas
              message: syncReplicas makes writes wait for replicas, which Asynchronous never does; set it to 0, or set mode to Synchronous
              rule: self.?replication.?syncReplicas.orValue(0) == 0 || self.?replication.?mode.orValue('') != 'Asynchronous'
            - fieldPath: .shardOf
              message: shardOf cannot be changed; restore a backup to move data in or out of a cluster
              rule: 'has(self.shardOf) ? has(oldSelf.shardOf) && self.shardOf == oldSelf.shardOf : !has(oldSelf.shardOf)'
          status:
            default:
              conditions:
              - lastTransitionTime: 1970-01-01T00:00:00Z
                message: The operator has not seen this store yet.
                reason: Pending
                status: Unknown
                type: Ready
              observedGeneration: -1
            description: The store as the operator last saw it.
            properties:
              access:
                description: How the operator and the backup tools sign in to the store's instances.
                properties:
                  backupUser:
                    description: Whether backups sign in as a user that can only read. They do unless the store has an engine of release 0.1.0.
                    type: boolean
                  provenImages:
                    description: The images in use whose engines have proved that they belong to the store. The operator never sends its password to a pod of such an image.
                    items:
                      type: string
                    type: array
                type: object
              assignedIds:
                description: The IDs that OpenShift assigns to the namespace's pods.
                properties:
                  group:
                    description: The first group ID of the namespace's range.
                    format: int64
                    type: integer
                  user:
                    description: The first user ID of the namespace's range.
                    format: int64
                    type: integer
                required:
                - group
                - user
                type: object
              backups:
                description: The state of the store's backups, schedules and archive.
                properties:
                  archiveGap:
                    description: The latest span of time that the archive cannot restore.
                    properties:
                      from:
                        description: The last second before the gap that can be restored.
                        format: date-time
                        type: string
                      to:
                        description: The first second after the gap that can be restored.
                        format: date-time
                        type: string
                    required:
                    - from
                    - to
                    type: object
                  feed:
                    description: Set while the store has a feed, which reads the archive that a standby follows.
                    properties:
                      obstacle:
                        description: Why the feed cannot run.
                        type: string
                    type: object
                  lastGood:
                    description: The newest DurableStoreBackup of this store that is Ready.
                    type: string
                  lastGoodTime:
                    description: The time of the state that the last good backup holds.
                    format: date-time
                    type: string
                  restorable:
                    description: The latest spans in which the archive can restore every second, oldest first. They include the spans of earlier stores that this store was restored from and that archived under the same URL. While archiving works, the end of the last span is updated every five minutes.
                    items:
                      properties:
                        from:
                          description: The first second of the span.
                          format: date-time
                          type: string
                        to:
                          description: The last second of the span.
                          format: date-time
                          type: string
                      required:
                      - from
                      - to
                      type: object
                    type: array
                  schedules:
                    description: How far each schedule has come.
                    items:
                      properties:
                        doneUntil:
                          description: The last time at which the schedule was due, or else when it was added. No backup is started for this time or an earlier one.
                          format: date-time
                          type: string
                        name:
                          description: The schedule's name.
                          type: string
                      required:
                      - doneUntil
                      - name
                      type: object
                    type: array
                  window:
                    description: 'A summary of what can be restored: the spans in `restorable`, or the good backups if there is no archive.'
                    type: string
                type: object
              bootstrapIgnored:
                description: '`spec.bootstrap` names something to restore, and is ignored because the store has data already.'
                type: boolean
              conditions:
                description: '`Ready` is true while every instance answers, is in sync, writes to its volume without errors, and runs as the spec says. Otherwise either `Reconciling` is true, and waiting may help, or `Stalled` is, and somebody has to act. `VolumeFilling` warns that a volume is 80% full. `Spread` is false while instances share a node or a zone. `BackedUp` and `Archiving` describe backups. Those four have no part in `Ready`.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              following:
                description: The outside server that the store follows. After `spec.bootstrap.follow` is removed, it stays here until the cut-over is safe.
                properties:
                  credentialsSecret:
                    description: A Secret in this namespace with the server's `password`, and its `username` if that is not `default`.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  host:
                    description: The server's name or address, as the store's pods reach it.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: write only a host name or an address, with no scheme, port or password
                      rule: self.matches('^([-A-Za-z0-9_.]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7})$')
                  port:
                    default: 6379
                    description: The server's port.
                    maximum: 65535.0
                    minimum: 1.0
                    type: integer
                  tls:
                    description: Connects over TLS. `{}` turns it on.
                    properties:
                      caSecret:
                        description: A Secret in this namespace whose `ca.crt` is the authority of the server's certificate. If it is left out, the `ca.crt` of `credentialsSecret` is used, or else the usual public authorities.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      serverName:
                        description: The name that the server's certificate must have, if that is not `host`.
                        maxLength: 253
                        pattern: ^[-A-Za-z0-9_.:]+$
                        type: string
                    type: object
                required:
                - host
                type: object
              image:
                description: The image of the primary's pod.
                type: string
              inSync:
                description: How many instances are known to be in sync, counting the primary.
                format: int32
                type: integer
              instances:
                description: How many instances have a pod.
                format: int32
                type: integer
              keptVolumes:
                description: The volumes that a failover left behind, and that may hold writes which the store lacks. Each is kept until it is shown to hold no such writes, or the annotation `durablestore.io/release-volumes` names it.
                items:
                  properties:
                    droppedBytes:
                      description: How many bytes of this volume's log the election dropped. It is known once the instance has come back.
                      minimum: 0.0
                      type: integer
                    epoch:
                      description: The epoch whose election chose another instance. It is 0 for a volume of an earlier store of this name.
                      minimum: 0.0
                      type: integer
                    mayBeAcknowledged:
                      description: Whether writes that only this volume holds may have been acknowledged to a client.
                      type: boolean
                    name:
                      description: The name of the volume's claim, which is also that of the instance that had it.
                      type: string
                    winner:
                      description: The position in the log that the election's winner had reached.
                      properties:
                        epoch:
                          description: The epoch in which the last byte of the data was written.
                          minimum: 0.0
                          type: integer
                        offset:
                          description: The length of the stream of writes so far, in bytes.
                          minimum: 0.0
                          type: integer
                      required:
                      - epoch
                      - offset
                      type: object
                  required:
                  - epoch
                  - mayBeAcknowledged
                  - name
                  type: object
                type: array
              lag:
                description: How far a standby, or a store that follows an outside server, is behind. It is updated every ten seconds.
                properties:
                  bytes:
                    description: How many bytes of the source's stream the store lacks. It is unknown while the link is down.
                    minimum: 0.0
                    type: integer
                  caughtUpAt:
                    description: 'While the link is down: when the store last held every write of the source.'
                    format: date-time
                    type: string
                  seconds:
                    description: The store holds every write that the source had this many seconds ago.
                    minimum: 0.0
                    type: integer
                type: object
              lastOrdinal:
                description: The highest number in any instance's name so far. No name is used twice.
                minimum: 0.0
                type: integer
              ledger:
                description: The operator's record of which instance may write, and which instances could replace it. Do not edit it.
                properties:
                  change:
                    description: The handover or the election that is under way.
                    properties:
                      deposed:
                        default: []
                        description: In an election, the instances that may still believe that they are the primary.
                        items:
                          type: string
                        type: array
                      givenUp:
                        description: In an election, the instances whose writes a person has given up.
                        items:
                          type: string
                        type: array
                      successor:
                        description: In a handover, the instance that is to lead in the next epoch.
                        type: string
                      withdrawn:
                        default: false
                        description: Whether the handover has been cancelled and the primary has yet to confirm the cancellation.
                        type: boolean
                    type: object
                  electedRun:
                    description: The ID of the primary's process whose data won the election. Each start of a process has a new ID.
                    type: string
                  epoch:
                    default: 0
                    description: A counter that rises with each election and each handover.
                    minimum: 0.0
                    type: integer
                  primary:
                    description: The instance that leads in this epoch. There is none during an election.
                    type: string
                  storeId:
                    default: ''
                    description: The store's ID, which is also recorded on each of its volumes.
                    type: string
                  terms:
                    default: []
                    description: The conditions under which the primary acknowledges writes. The last entry is current. The primary may still rely on any earlier entry.
                    items:
                      description: The conditions under which a primary acknowledges writes.
                      properties:
                        lossyEpoch:
                          description: The epoch of the last election that may have lost acknowledged writes. A shard that is elected in it waits for its slot map, because it may have missed a move of slots.
                          minimum: 0.0
                          type: integer
                        members:
                          description: The instances that count toward a majority, including the primary.
                          items:
                            type: string
                          type: array
                        mode:
                          description: The replication mode. It is unset while any member runs the engine of release 0.1.0. Every member then counts as in sync, and only `syncReplicas` makes a write wait.
                          enum:
                          - Synchronous
                          - Asynchronous
                          type: string
                        outOfSync:
                          description: The members that writes do not wait for, and that may therefore lack some writes. All other members are in sync.
                          items:
                            type: string
                          type: array
                        revision:
                          description: A counter that rises with each change of these terms.
                          minimum: 0.0
                          type: integer
                        shortLease:
                          description: Whether only replicas renew the primary's lease, and for a shorter time. The replicas then know when the lease ends, which makes a failover faster.
                          type: boolean
                        standby:
                          description: Set while the store is a standby, whose primary takes no writes.
                          properties:
                            discardFor:
                              description: The replication ID of a source for which a person has agreed to drop writes.
                              type: string
                            followed:
                              description: The ID of the store that was last followed. Only that store's failovers may take back writes that the standby holds.
                              type: string
                            since:
                              description: The revision of the terms under which the store became a standby.
                              minimum: 0.0
                              type: integer
                            source:
                              description: Where the stream comes from.
                              properties:
                                host:
                                  description: The source's name or address, or the URL of its archive.
                                  type: string
                                port:
                                  description: The source's port. An archive has none.
                                  maximum: 65535.0
                                  minimum: 0.0
                                  type: integer
                              required:
                              - host
                              type: object
                            stage:
                              description: '`Demoted` while the store has only stopped taking writes, `Marking` while it logs its final marker, and then `Following`.'
                              enum:
                              - Demoted
                              - Marking
                              - Following
                              type: string
                            successor:
                              description: The ID of the store that the final marker names.
                              type: string
                          required:
                          - since
                          - source
                          - stage
                          type: object
                        syncReplicas:
                          description: How many replicas that are in sync must have synced a write.
                          minimum: 0.0
                          type: integer
                      required:
                      - members
                      - revision
                      - syncReplicas
                      type: object
                    type: array
                type: object
              lossToAccept:
                description: Set while the store waits for a person to accept a loss. Copy it to the annotation `durablestore.io/accept-loss`, and the store goes on without the writes that it may lack.
                type: string
              observedGeneration:
                description: The `metadata.generation` that this status describes.
                format: int64
                type: integer
              primary:
                description: The instance that takes writes. Its pod and its volume claim have this name. There is none during an election.
                type: string
              restoredFrom:
                description: What the store was restored from, if it was.
                properties:
                  backup:
                    description: 'The backup that the restore started from: its name in the bucket, or the name of its VolumeSnapshot.'
                    type: string
                  bootstrap:
                    default: ''
                    description: A digest of the `spec.bootstrap` that was restored.
                    type: string
                  empty:
                    description: There was nothing to restore, and `orEmpty` let the store start empty.
                    type: boolean
                  expiredKeys:
                    default: 0
                    description: How many of those had expired by the time of the restore, so that the store never served them.
                    minimum: 0.0
                    type: integer
                  fileDigest:
                    description: 'For a shard: the digest of the whole RDB file that it took its keys from.'
                    type: string
                  keys:
                    default: 0
                    description: How many keys that state had.
                    minimum: 0.0
                    type: integer
                  lastSegment:
                    description: The number of the last segment that the source store had archived by the time of the restore.
                    minimum: 0.0
                    type: integer
                  markerTime:
                    description: The instant of the cluster's marker that was restored, such as 2026-03-01T14:59:59.701Z.
                    type: string
                  sameState:
                    description: 'For a shard: the source that gives the other shards the same state.'
                    properties:
                      before:
                        description: As in `bootstrap.objectStore`.
                        type: string
                      marker:
                        description: As in `bootstrap.objectStore`.
                        type: string
                      name:
                        description: As in `bootstrap.objectStore`.
                        type: string
                      storeId:
                        description: As in `bootstrap.objectStore`.
                        type: string
                      url:
                        description: As in `bootstrap.objectStore`.
                        type: string
                    type: object
                  storeId:
                    description: The `status.ledger.storeId` of the store that the data came from, if that is known.
                    type: string
                  time:
                    description: The time of the state that was restored.
                    format: date-time
                    type: string
                  url:
                    description: The URL of the bucket or of the RDB file. A VolumeSnapshot has none.
                    type: string
                type: object
              risks:
                description: The ways in which the present settings and state could lose data or expose it.
                items:
                  properties:
                    message:
                      description: What could happen, and what would prevent it.
                      type: string
                    type:
                      description: '`PowerCut`, `LostVolume`, `NoBackup`, `NoMemoryLimit` or `NoTls`.'
                      enum:
                      - PowerCut
                      - LostVolume
                      - NoBackup
                      - NoMemoryLimit
                      - NoTls
                      type: string
                  required:
                  - message
                  - type
                  type: object
                type: array
              roster:
                description: The store's instances. Each is listed from before its pod and claim are made until they have gone.
                items:
                  properties:
                    avoid:
                      description: Set on an instance that is added to spread the store out, until it has replaced another.
                      properties:
                        nodes:
                          default: []
                          description: The nodes that the instance must not start on.
                          items:
                            type: string
                          type: array
                        zones:
                          description: The zones that it must not start in.
                          items:
                            type: string
                          type: array
                      type: object
                    leaving:
                      description: Whether the instance is being removed. Its volume is deleted too, unless it is in `keptVolumes`.
                      type: boolean
                    name:
                      description: The name of the instance's pod and volume claim.
                      type: string
                    provisioned:
                      description: Whether the instance has been given a volume. It never gets a second one.
                      type: boolean
                    seed:
                      description: The VolumeSnapshot that the instance's volume is made from.
                      type: string
                  required:
                  - name
                  type: object
                type: array
              seed:
                description: The snapshot that the upgrade began with. It is listed until the new instances have caught up.
                properties:
                  instance:
                    description: The instance whose volume is snapshotted.
                    type: string
                  name:
                    description: The name of the VolumeSnapshot, and of the BASE that is sealed for it.
                    type: string
                  state:
                    description: New instances wait while the snapshot is `Taking`, start from it while it is `Usable`, and make a full sync while it is `Unused`.
                    enum:
                    - Taking
                    - Usable
                    - Unused
                    type: string
                required:
                - instance
                - name
                - state
                type: object
              selector:
                description: The label selector of the store's pods.
                type: string
              sourceCluster:
                description: 'For a shard: what the server that it follows says of its cluster. After the cut-over, the slots that this server had.'
                properties:
                  isMoving:
                    default: false
                    description: That node is in the middle of moving a slot, so it has only some of the slot's keys.
                    type: boolean
                  primaries:
                    default: []
                    description: The primaries that have slots, beginning with that node if it is one.
                    items:
                      properties:
                        host:
                          default: ''
                          description: The primary's name or address.
                          type: string
                        port:
                          default: 0
                          description: Its port.
                          maximum: 65535.0
                          minimum: 0.0
                          type: integer
                        slots:
                          default: ''
                          description: Its slots, as a list of ranges.
                          type: string
                      type: object
                    type: array
                  slots:
                    default: ''
                    description: The slots of the node that is followed. A replica has none.
                    type: string
                type: object
              standby:
                description: The source of a standby. After `spec.standby` is removed, it stays here until the store has been promoted.
                properties:
                  archive:
                    description: The source's archive, for a standby that cannot reach the source itself.
                    properties:
                      caSecret:
                        description: As in `spec.backups.objectStore`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      credentialsSecret:
                        description: As in `spec.backups.objectStore`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      environment:
                        additionalProperties:
                          type: string
                        description: As in `spec.backups.objectStore`.
                        maxProperties: 16
                        type: object
                        x-kubernetes-validations:
                        - message: a name must start with AWS_, AZURE_, GOOGLE_ or GCE_, and be in capitals
                          rule: self.all(name, name.matches('^(AWS|AZURE|GOOGLE|GCE)_[A-Z0-9_]+$'))
                      identitySecret:
                        description: A Secret in this namespace with a private `age` key under `identity`, for encrypted files.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      storeId:
                        description: The source's `status.ledger.storeId`. It is needed if several other stores have written under `url`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      url:
                        description: The source's `spec.backups.objectStore.url`.
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL such as s3://bucket/folder, gs://bucket/folder or az://container/folder; the endpoint and the keys go in credentialsSecret
                          rule: self.matches('^(s3|gs|az)://[A-Za-z0-9][-A-Za-z0-9._]*(/[!-~]*)?$')
                    required:
                    - url
                    type: object
                  follow:
                    description: The source's Service. The user in `credentialsSecret` needs the rules "+psync +replconf +info". If that Secret has a `ca.crt`, the link uses TLS even with no `tls`.
                    properties:
                      credentialsSecret:
                        description: A Secret in this namespace with the server's `password`, and its `username` if that is not `default`.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      host:
                        description: The server's name or address, as the store's pods reach it.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: write only a host name or an address, with no scheme, port or password
                          rule: self.matches('^([-A-Za-z0-9_.]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7})$')
                      port:
                        default: 6379
                        description: The server's port.
                        maximum: 65535.0
                        minimum: 1.0
                        type: integer
                      tls:
                        description: Connects over TLS. `{}` turns it on.
                        properties:
                          caSecret:
                            description: A Secret in this namespace whose `ca.crt` is the authority of the server's certificate. If it is left out, the `ca.crt` of `credentialsSecret` is used, or else the usual public authorities.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          serverName:
                            description: The name that the server's certificate must have, if that is not `host`.
                            maxLength: 253
                            pattern: ^[-A-Za-z0-9_.:]+$
                            type: string
                        type: object
                    required:
                    - host
                    type: object
                type: object
                x-kubernetes-validations:
                - message: give either follow or archive
                  rule: has(self.follow) != has(self.archive)
              tlsOnly:
                description: Whether the instances take only TLS connections.
                type: boolean
              upgrade:
                description: The upgrade that is under way.
                properties:
                  revision:
                    description: A hash of the parts of the spec that the new instances are made from. A supervised upgrade waits until `spec.upgrade.approvedRevision` has this value.
                    type: string
                  step:
                    description: How far the replacement of the present instance has come. Only the last instance's replacement has a handover.
                    enum:
                    - Snapshotting
                    - Starting
                    - Syncing
                    - ComparingDigests
                    - AwaitingApproval
                    - HandingOver
                    - Draining
                    type: string
                required:
                - revision
                - step
                type: object
              upgradeSnapshots:
                description: The VolumeSnapshots from before the last two upgrades, the newer last. `spec.bootstrap` of a new store can restore one.
                items:
                  type: string
                type: array
            type: object
        title: DurableStore
        type: object
        x-kubernetes-validations:
        - message: metadata.name is used to name Services; shorten it to 50 characters or fewer
          rule: size(self.metadata.name) <= 50
        - message: metadata.name is used to name Services; start it with a letter, and use only letters, digits and dashes
          rule: self.metadata.name.matches('^[a-z][-a-z0-9]*$')
    served: true
    storage: true
    subresources:
      scale:
        labelSelectorPath: .status.selector
        specReplicasPath: .spec.instances
        statusReplicasPath: .status.instances
      status: {}
