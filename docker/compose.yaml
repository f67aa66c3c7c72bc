# One server. SWOOP_DATA is a folder, and SWOOP_DB a file in it.
#   docker compose -f docker/compose.yaml up                                 on the CPU
#   docker compose -f docker/compose.yaml -f docker/compose.gpu.yaml up      on all GPUs
services:
  swoop:
    image: ${SWOOP_IMAGE:-swoop}
    build: { context: .., dockerfile: docker/Dockerfile }
    environment:
      SWOOP_DB: /data/${SWOOP_DB:-proteins.fa}
      # The server cannot see that its port is published on loopback only, so it would accept any host name.
      SWOOP_ALLOW_HOST: ${SWOOP_ALLOW_HOST:-localhost}
    volumes: ["${SWOOP_DATA:-../examples/data}:/data:ro"]
    ports: ["127.0.0.1:${SWOOP_PORT:-50051}:50051"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 310s
    restart: unless-stopped
