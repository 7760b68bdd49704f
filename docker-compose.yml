# docker compose up                        the service, on port 8000
# docker compose --profile replicas up     also two replicas behind nginx, on port 8080
# docker compose --profile cluster up      also a service that solves on Dask, on port 8090
# docker compose --profile emulator up     also one emulated run against the service

x-locked-down: &locked-down
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true
  # After an exit, as of a Dask worker whose scheduler has gone. Not when only unhealthy.
  restart: unless-stopped

x-api-key: &api-key
  MTWF_API_KEY: ${MTWF_API_KEY:-}

x-service: &service
  <<: *locked-down
  build: .
  environment: *api-key
  stop_grace_period: 25s  # The time limit, and the grace that follows it.

x-cluster: &cluster
  <<: *locked-down
  profiles: [cluster]
  build: {context: ., args: {EXTRAS: "[cluster]"}}
  # Whoever reaches the scheduler can run code on the workers, so it has a network to itself.
  networks: [dask]

services:
  mtwf:
    <<: *service
    ports: ["127.0.0.1:8000:8000"]

  replica-1:
    <<: *service
    profiles: [replicas]
  replica-2:
    <<: *service
    profiles: [replicas]
  nginx:
    <<: *locked-down
    profiles: [replicas]
    image: nginx:1.28-alpine
    user: "101:101"
    entrypoint: [nginx, -e, stderr, -c, /etc/mtwf/nginx.conf]
    volumes: ["./deploy/nginx.conf:/etc/mtwf/nginx.conf:ro"]
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      replica-1: {condition: service_healthy}
      replica-2: {condition: service_healthy}

  dask-scheduler:
    <<: *cluster
    # Even with --no-dashboard, Dask serves HTTP: on every interface, unless given an address.
    command: [dask, scheduler, --host, dask-scheduler, --port, "8786", --no-dashboard,
              --dashboard-address, "127.0.0.1:0"]
    healthcheck: {disable: true}
  dask-worker:
    <<: *cluster
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads, "1", --no-dashboard,
              --dashboard-address, "127.0.0.1:0"]
    healthcheck: {disable: true}
    deploy: {replicas: 2}
    depends_on: [dask-scheduler]
  mtwf-on-dask:
    <<: *cluster
    environment:
      <<: *api-key
      MTWF_DASK_SCHEDULER: tcp://dask-scheduler:8786
    networks: [default, dask]
    ports: ["127.0.0.1:8090:8000"]
    stop_grace_period: 25s
    depends_on: [dask-worker]

  emulator:
    <<: *locked-down
    profiles: [emulator]
    build: {context: ., args: {EXTRAS: "[lab]"}}
    environment: *api-key
    command: [mtwf, emulate, --url, "http://mtwf:8000", --output, /tmp/report]
    # Not read-only and no tmpfs, so that `docker compose cp` finds the report afterwards.
    read_only: false
    tmpfs: []
    healthcheck: {disable: true}
    restart: "no"
    depends_on:
      mtwf: {condition: service_healthy}

networks:
  dask: {internal: true}
