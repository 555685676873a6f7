store:
  instances: 1
  fsync: always
