# Three nodes on one host. docs/docker.md says how to set the two secrets.

x-node: &node
  build:
    context: .
    args:
      BUILDER: ${COPSE_BUILDER:-golang:1.26}
  environment:
    COPSE_CLUSTER_SECRET: ${COPSE_CLUSTER_SECRET:?set it to a random string, see docs/docker.md}
    COPSE_REQUIREPASS: ${COPSE_PASSWORD:?set it to the password for clients, see docs/docker.md}
    # For the health check and other "copse cluster" commands.
    COPSE_PASSWORD: ${COPSE_PASSWORD:?set it to the password for clients, see docs/docker.md}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  n1:
    <<: *node
    command:
      - --node=n1
      - --peers=n1=n1:7379,n2=n2:7379,n3=n3:7379
      - --peer-listen=:7379
      - --dir=/data
      - --bind=* -::*
    ports: ["127.0.0.1:${COPSE_PORT_1:-6379}:6379"]
    volumes: ["n1:/data"]

  n2:
    <<: *node
    command:
      - --node=n2
      - --peers=n1=n1:7379,n2=n2:7379,n3=n3:7379
      - --peer-listen=:7379
      - --dir=/data
      - --bind=* -::*
    ports: ["127.0.0.1:${COPSE_PORT_2:-6380}:6379"]
    volumes: ["n2:/data"]

  n3:
    <<: *node
    command:
      - --node=n3
      - --peers=n1=n1:7379,n2=n2:7379,n3=n3:7379
      - --peer-listen=:7379
      - --dir=/data
      - --bind=* -::*
    ports: ["127.0.0.1:${COPSE_PORT_3:-6381}:6379"]
    volumes: ["n3:/data"]

volumes:
  n1:
  n2:
  n3:
