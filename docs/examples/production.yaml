# A store for production, sized for up to 2 GiB of data. It needs three Secrets in its namespace:
#
#   orders-tls       tls.crt, tls.key and ca.crt, as cert-manager writes them. The certificate must name
#                    orders.<namespace>.svc, and orders-read.<namespace>.svc if clients use that Service.
#   mailer-password  kubectl create secret generic mailer-password --from-file=password=./password
#   s3               kubectl create secret generic s3 --from-literal=AWS_REGION=eu-west-3 \
#                      --from-literal=AWS_ACCESS_KEY_ID="$KEY_ID" --from-literal=AWS_SECRET_ACCESS_KEY="$SECRET_KEY"
#
# The operator generates the password of the user `default`, and puts it in the Secret orders-auth.
apiVersion: durablestore.io/v1
kind: DurableStore
metadata:
  name: orders
spec:
  # A primary and two replicas. They prefer different nodes and zones.
  instances: 3
  replication:
    # Every acknowledged write is on two volumes. Writes go on with one replica down, and wait if both are down.
    # Without this, the primary would go on alone.
    syncReplicas: 1
  persistence:
    aof:
      # The default: a write is synced to the volume before it is acknowledged.
      fsync: always

  resources:
    # 1.5 times the data. The operator sets maxmemory to 70% of this limit, and the memory request to all of it.
    limits: { memory: 3Gi }
    # Set this by your load. There is no processor limit, so that the engine is never throttled.
    requests: { cpu: "1" }
  storage:
    # 5 times the data, which leaves room for the log to grow and be rewritten. A volume cannot shrink.
    size: 10Gi

  # Encrypts the connections of clients, replicas, backups and the operator. Renewing the Secret restarts nothing.
  tls:
    secretName: orders-tls
  auth:
    users:
      # An application that may use only the keys and channels that begin with `mail:`.
      # docs/security.md explains each rule.
      - name: mailer
        passwordSecret: mailer-password
        rules: "~mail:* resetchannels &mail:* +@all -@dangerous +info -scan -randomkey -pubsub
          -function -script|flush -script|kill -client|tracking"

  backups:
    objectStore:
      # A bucket outlives the cluster. Give each store a URL of its own.
      url: s3://backups/orders
      credentialsSecret: s3
      # To encrypt the files, make a key with age-keygen, as docs/backups.md shows, and add:
      #   recipients: [<the public key>]
      #   identitySecret: <a Secret with the private key under `identity`>
    archive:
      # Uploads new writes every 5 seconds, so that any second of the last 14 days can be restored.
      recoveryWindowDays: 14
    schedules:
      # A full copy at 03:00 UTC each day. A Job restores each one to verify it, and the last 30 good ones are kept.
      - { name: daily, cron: "0 3 * * *", method: ObjectStore, keep: 30 }

  # The default: deleting the store leaves its volumes, and a new store of this name takes them back.
  deletionPolicy: Retain
