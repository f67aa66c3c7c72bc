# A broker, a master and three workers: docker compose -f docker/compose.cluster.yaml up
# SWOOP_DATA is a folder, and SWOOP_DB a file in it. Only the master's port leaves the private network.
x-swoop: &swoop
  image: ${SWOOP_IMAGE:-swoop}
  environment:
    SWOOP_DB: /data/${SWOOP_DB:-proteins.fa}
    SWOOP_NATS: nats://broker:4222
    SWOOP_ALLOW_HOST: ${SWOOP_ALLOW_HOST:-localhost}
  volumes: ["${SWOOP_DATA:-../examples/data}:/data:ro"]
  depends_on: [broker]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 310s
  restart: unless-stopped

services:
  broker:
    image: ${NATS_IMAGE:-nats:2}
    command: ["--jetstream"]
    restart: unless-stopped
  master:
    <<: *swoop
    ports: ["127.0.0.1:${SWOOP_PORT:-50051}:50051"]
  worker:
    <<: *swoop
    command: ["worker"]
    # A worker has no port to check. The master's metrics count the live workers.
    healthcheck: { disable: true }
    deploy: { replicas: 3 }
