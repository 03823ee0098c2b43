# docs/deployments.md explains it. A topology needs IPv4 addresses, so each service has a fixed one.
name: wiresift

x-wiresift: &wiresift
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 60s
  volumes: ["./deploy/compose:/etc/wiresift:ro"]

services:
  switch:
    <<: *wiresift
    command: switch --topology /etc/wiresift/topology.toml --name s1 --metrics 0.0.0.0:9404
    networks: {fabric: {ipv4_address: 172.30.0.2}}

  origin:
    <<: *wiresift
    command: >-
      serve --topology /etc/wiresift/topology.toml --name origin --config /etc/wiresift/views.toml
    volumes: ["./deploy/compose:/etc/wiresift:ro", "origin:/var/lib/wiresift"]
    networks: {fabric: {ipv4_address: 172.30.0.10}}
    ports: ["127.0.0.1:9404:9404"]

  edge:
    <<: *wiresift
    command: >-
      serve --topology /etc/wiresift/topology.toml --name edge
      --upstream 172.30.0.10:9092 --advertise 127.0.0.1:9092
    networks: {fabric: {ipv4_address: 172.30.0.11}}
    ports: ["127.0.0.1:9092:9092", "127.0.0.1:9405:9404"]

  prometheus:
    image: prom/prometheus:v3.5.0
    command: --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    networks: {fabric: {ipv4_address: 172.30.0.20}}
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/wiresift.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/wiresift.json:/etc/grafana/wiresift.json:ro
    networks: {fabric: {ipv4_address: 172.30.0.21}}
    ports: ["127.0.0.1:3000:3000"]

  kafka:
    profiles: [kafka]
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://172.30.0.30:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://172.30.0.30:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    networks: {fabric: {ipv4_address: 172.30.0.30}}

  kafka-gateway:
    <<: *wiresift
    profiles: [kafka]
    command: >-
      serve --upstream 172.30.0.30:9092 --config /etc/wiresift/views.toml
      --listen 0.0.0.0:19092 --advertise 127.0.0.1:19092
    networks: {fabric: {ipv4_address: 172.30.0.31}}
    ports: ["127.0.0.1:19092:19092"]

  bmv2:
    profiles: [bmv2]
    image: p4lang/behavioral-model:latest
    command: >-
      simple_switch_grpc --no-p4 --device-id 1 -i 1@port1 -i 2@port2
      -- --grpc-server-addr 172.30.0.40:9559
    networks:
      fabric: {ipv4_address: 172.30.0.40}
      port1: {ipv4_address: 172.30.1.2, interface_name: port1}
      port2: {ipv4_address: 172.30.2.2, interface_name: port2}

  bmv2-origin:
    <<: *wiresift
    profiles: [bmv2]
    command: >-
      serve --topology /etc/wiresift/bmv2.toml --name origin --config /etc/wiresift/views.toml
    networks: {fabric: {ipv4_address: 172.30.0.41}, port1: {ipv4_address: 172.30.1.10}}

  bmv2-edge:
    <<: *wiresift
    profiles: [bmv2]
    command: >-
      serve --topology /etc/wiresift/bmv2.toml --name edge --upstream 172.30.0.41:9092
      --listen 0.0.0.0:29092 --advertise 127.0.0.1:29092
    # The switch's address is on the origin's subnet, not on this one.
    sysctls: {net.ipv4.conf.all.rp_filter: 2}
    networks: {fabric: {ipv4_address: 172.30.0.42}, port2: {ipv4_address: 172.30.2.10}}
    ports: ["127.0.0.1:29092:29092"]

networks:
  fabric: {ipam: {config: [{subnet: 172.30.0.0/24}]}}
  port1: {internal: true, ipam: {config: [{subnet: 172.30.1.0/24}]}}
  port2: {internal: true, ipam: {config: [{subnet: 172.30.2.0/24}]}}

volumes: {origin: {}, prometheus: {}, kafka: {}}
