# The whole suite, one part to a container. Start it with "make up", which builds the binaries and makes the
# certificates first. Each container is given its own folder of .compose/, and so sees only its own keys.
# Each serves /metrics on port 9090, which is not published.
version: "2.4"

x-locked-down: &locked-down
  user: ${SEKISHO_USER:-65532:65532}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-probe: &probe
  test: [CMD, /usr/local/bin/sekisho, probe, "http://127.0.0.1:8080/readyz"]
  interval: 5s
  timeout: 4s
  retries: 3
  start_period: 30s

x-config: &config ${SEKISHO_DIR:-./.compose}/config:/sekisho/config:ro

x-service: &service
  <<: *locked-down
  image: ${SEKISHO_IMAGE:-sekisho}
  entrypoint: [/usr/local/bin/sekisho, serve, --config, /sekisho/config/config.yaml, --data-dir, /sekisho,
    --listen, "127.0.0.1:8080", --metrics-listen, ":9090"]
  # The services listen on 443, so that "dns:///token-issuer" needs no port.
  sysctls: ["net.ipv4.ip_unprivileged_port_start=0"]
  healthcheck: *probe

services:
  gateway:
    <<: *locked-down
    image: ${SEKISHO_IMAGE:-sekisho}
    build: {context: ., dockerfile: deploy/Dockerfile, target: sekisho}
    command: [serve, --config, /sekisho/config/config.yaml, --data-dir, /sekisho, --listen, ":8443", --metrics-listen, ":9090", --only, gateway]
    volumes: [*config, "${SEKISHO_DIR:-./.compose}/gateway:/sekisho/gateway:ro"]
    ports: ["127.0.0.1:${SEKISHO_PORT:-8443}:8443"]
    healthcheck:
      <<: *probe
      test: [CMD, /usr/local/bin/sekisho, probe, "https://127.0.0.1:8443/readyz"]

  authenticator:
    <<: *service
    command: [--only, authenticator]
    volumes: [*config, "${SEKISHO_DIR:-./.compose}/authenticator:/sekisho/authenticator:ro"]

  user-agent-policy:
    <<: *service
    command: [--only, user-agent-policy]
    volumes: [*config, "${SEKISHO_DIR:-./.compose}/user-agent-policy:/sekisho/user-agent-policy:ro"]

  identity-mapper:
    <<: *service
    command: [--only, identity-mapper, --etcd, "https://etcd:2379"]
    volumes: [*config, "${SEKISHO_DIR:-./.compose}/identity-mapper:/sekisho/identity-mapper:ro"]
    networks: [default, storage]
    depends_on: [etcd]

  token-issuer:
    <<: *service
    command: [--only, token-issuer, --etcd, "https://etcd:2379"]
    volumes: [*config, "${SEKISHO_DIR:-./.compose}/token-issuer:/sekisho/token-issuer:ro"]
    networks: [default, storage]
    depends_on: [etcd]

  etcd:
    <<: *locked-down
    image: ${SEKISHO_IMAGE:-sekisho}-etcd
    build:
      context: .
      dockerfile: deploy/Dockerfile
      target: etcd
      args:
        ETCD_IMAGE: ${SEKISHO_ETCD_IMAGE:-built-etcd}
        OWNER: ${SEKISHO_USER:-65532:65532}
    environment:
      ETCD_DATA_DIR: /data/etcd
      ETCD_LISTEN_CLIENT_URLS: https://0.0.0.0:2379
      ETCD_ADVERTISE_CLIENT_URLS: https://etcd:2379
      ETCD_LISTEN_METRICS_URLS: http://127.0.0.1:8080,http://0.0.0.0:9090
      ETCD_CERT_FILE: /keys/tls.crt
      ETCD_KEY_FILE: /keys/tls.key
      ETCD_TRUSTED_CA_FILE: /keys/ca.crt
      ETCD_CLIENT_CERT_AUTH: "true"
      ETCD_CLIENT_CRL_FILE: /keys/revoked.crl
      ETCD_AUTO_COMPACTION_RETENTION: 5m
      ETCD_QUOTA_BACKEND_BYTES: "8589934592"
      ETCD_LOG_LEVEL: warn
    volumes: ["etcd-data:/data", "${SEKISHO_DIR:-./.compose}/etcd:/keys:ro"]
    networks: [storage]
    healthcheck: *probe

networks:
  # Your own containers join this one.
  default:
    name: ${SEKISHO_NETWORK:-sekisho}
  storage:
    internal: true

volumes:
  etcd-data:
