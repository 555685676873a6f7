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
        description: A copy of a DurableStore's data at one moment. It outlives the store.
        properties:
          spec:
            description: The backup to take.
            properties:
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
            required:
            - store
            type: object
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
                description: How many Jobs have failed in the present phase.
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
                    description: A Secret in this namespace whose keys are the client's environment variables, such as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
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
                - credentialsSecret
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
                  offset:
                    description: The store's replication offset at that time.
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
                - checksum
                - digest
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
