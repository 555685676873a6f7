# Generated from operator/api by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: durablestorebackups.durablestore.io
spec:
  group: durablestore.io
  names:
    kind: DurableStoreBackup
    plural: durablestorebackups
    shortNames:
    - dsbackup
    singular: durablestorebackup
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.store
      name: Store
      type: string
    - jsonPath: .spec.cluster
      name: Cluster
      type: string
    - jsonPath: .spec.method
      name: Method
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Status
      type: string
    - jsonPath: .status.conditions[?(@.type=="Verified")].status
      name: Verified
      priority: 1
      type: string
    - jsonPath: .status.point.keys
      name: Keys
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: A copy of the data of a DurableStore, or of all shards of a DurableStoreCluster, at one moment. It outlives them.
        properties:
          spec:
            description: The backup to take.
            properties:
              cluster:
                description: The DurableStoreCluster in this namespace to back up. The operator makes a DurableStoreBackup for each shard's part, and they are all of one moment.
                maxLength: 50
                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                type: string
                x-kubernetes-validations:
                - message: it cannot be changed; make another backup
                  rule: self == oldSelf
              deletionPolicy:
                default: Retain
                description: What becomes of the snapshot or the files when this object is deleted. `Retain` keeps them. `Delete` removes them, except from a bucket when the whole namespace is deleted.
                enum:
                - Retain
                - Delete
                type: string
              method:
                default: VolumeSnapshot
                description: '`VolumeSnapshot` seals a BASE and snapshots the volume. `ObjectStore` uploads an RDB file to the store''s `spec.backups.objectStore`.'
                enum:
                - VolumeSnapshot
                - ObjectStore
                type: string
                x-kubernetes-validations:
                - message: it cannot be changed; make another backup
                  rule: self == oldSelf
              partOf:
                description: The operator sets this on one shard's part of a cluster's backup. Do not set it.
                properties:
                  generation:
                    description: The `metadata.generation` of the cluster's backup that has asked for a verification.
                    format: int64
                    type: integer
                  name:
                    description: The `status.dataName` of the cluster's backup.
                    maxLength: 200
                    type: string
                required:
                - name
                type: object
              store:
                description: The DurableStore in this namespace to back up.
                maxLength: 50
                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                type: string
                x-kubernetes-validations:
                - message: it cannot be changed; make another backup
                  rule: self == oldSelf
              timeoutSeconds:
                default: 3600
                description: How many seconds the backup may take before it fails. Verification then gets the same time again.
                maximum: 604800.0
                minimum: 1.0
                type: integer
              verify:
                default: false
                description: Whether to restore the backup in a Job and compare its digest. It may be set later. While it is set, any change to this spec verifies the backup again.
                type: boolean
            type: object
            x-kubernetes-validations:
            - message: give store or cluster, and not both
              rule: has(self.store) != has(self.cluster)
            - message: what is backed up cannot be changed; make another backup
              rule: has(self.store) == has(oldSelf.store) && has(self.partOf) == has(oldSelf.partOf)
          status:
            default:
              conditions:
              - lastTransitionTime: 1970-01-01T00:00:00Z
                message: The operator has not seen this backup yet.
                reason: Pending
                status: Unknown
                type: Ready
              observedGeneration: -1
            description: The backup as the operator last saw it.
            properties:
              cluster:
                description: The cluster that the backup is taken from, and the backup's parts.
                properties:
                  id:
                    description: The name of the cluster's folder in a bucket.
                    type: string
                  parts:
                    description: The parts, once all are stored.
                    items:
                      properties:
                        name:
                          description: The name of the part's DurableStoreBackup.
                          type: string
                        slots:
                          description: The part's slots, as a list of ranges.
                          type: string
                      required:
                      - name
                      - slots
                      type: object
                    type: array
                required:
                - id
                type: object
              conditions:
                description: '`Ready` is true once the backup can be restored. With `spec.verify`, it must also have passed verification. Until then `Reconciling` is true, or `Stalled` is true if the backup has failed. `Verified` gives the result of the last verification.'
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
              cut:
                description: Whether the VolumeSnapshot is known to have been cut while the BASE was still sealed.
                type: boolean
              dataName:
                description: The name of the backup's VolumeSnapshot, or the backup's name in the bucket.
                type: string
              failedAttempts:
                description: How many Jobs have failed in the present phase, or how many attempts at a cluster's parts.
                minimum: 0.0
                type: integer
              objectStore:
                description: The bucket that holds the backup.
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
              observedGeneration:
                description: The `metadata.generation` that this status describes.
                format: int64
                type: integer
              origin:
                description: The instance that the backup is taken from.
                properties:
                  address:
                    description: That instance's address.
                    type: string
                  databases:
                    description: That instance's `databases` setting, unless it is the default.
                    type: string
                  image:
                    description: That instance's image, which the backup's Jobs run.
                    type: string
                  instance:
                    description: The instance that the backup is taken from.
                    type: string
                  node:
                    description: That instance's node.
                    type: string
                  pods:
                    description: The store's `spec.pods`, for the backup's Jobs once the store is gone.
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
                  snapshotNeedsVolume:
                    description: Whether a snapshot of that volume is lost when the volume is deleted.
                    type: boolean
                  storageClassName:
                    description: The storage class of that instance's volume.
                    type: string
                  storeId:
                    description: The store's `status.ledger.storeId`, which names its folder in a bucket.
                    type: string
                  volumeBytes:
                    description: The size of that instance's volume, in bytes.
                    minimum: 0.0
                    type: integer
                required:
                - address
                - image
                - instance
                - storeId
                - volumeBytes
                type: object
              phase:
                default: Pending
                description: How far the backup has come. Only a `Completed` backup can be restored.
                enum:
                - Pending
                - Running
                - Verifying
                - Completed
                - Failed
                - Removing
                type: string
              pinnedUntil:
                description: When the seal expires. Until then, the instance may be keeping a sealed BASE for this backup. It is unset once the seal has been released.
                format: date-time
                type: string
              point:
                description: The state of the store that the backup holds.
                properties:
                  checksum:
                    description: The checksum of the RDB file.
                    type: string
                  digest:
                    description: The digest of the keys and values. A restore must produce the same digest.
                    type: string
                  keys:
                    description: How many keys the store had.
                    minimum: 0.0
                    type: integer
                  marker:
                    description: The marker of a cluster's backup or of its part.
                    properties:
                      id:
                        description: The marker's ID, which begins with its time in Unix milliseconds.
                        type: string
                      slots:
                        description: The slots whose keys the backup has, as a list of ranges.
                        type: string
                    required:
                    - id
                    - slots
                    type: object
                  offset:
                    description: The store's replication offset at that time. A cluster's backup has 0, since its parts have the offsets, the checksums and the digests.
                    minimum: 0.0
                    type: integer
                  size:
                    description: The size of the RDB file, in bytes.
                    minimum: 0.0
                    type: integer
                  time:
                    description: When the store was in this state.
                    format: date-time
                    type: string
                required:
                - keys
                - offset
                - size
                - time
                type: object
              since:
                description: When the present phase began. `Pending` and `Running` count as one.
                format: date-time
                type: string
              storedAt:
                description: When the snapshot became usable, or the upload had been read back.
                format: date-time
                type: string
              verification:
                description: The last verification.
                properties:
                  checksumOnly:
                    description: The backup is encrypted and there is no `identitySecret`, so only its checksum was compared.
                    type: boolean
                  generation:
                    description: The `metadata.generation` that asked for the verification.
                    format: int64
                    type: integer
                  passed:
                    description: Whether the backup was restored and had the recorded digest. With `checksumOnly`, whether it had the recorded checksum.
                    type: boolean
                  restoreMilliseconds:
                    description: How long fetching and loading the data took.
                    minimum: 0.0
                    type: integer
                  time:
                    description: When the verification ended.
                    format: date-time
                    type: string
                required:
                - generation
                - passed
                - time
                type: object
            type: object
        required:
        - spec
        title: DurableStoreBackup
        type: object
        x-kubernetes-validations:
        - message: metadata.name is used to name files; shorten it to 90 characters or fewer
          rule: size(self.metadata.name) <= 90
    served: true
    storage: true
    subresources:
      status: {}
