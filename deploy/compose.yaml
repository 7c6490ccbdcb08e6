# Four validators and a follower on one machine. deploy/up founds their ledger and starts them.
#
# Their APIs are on loopback at 7450, 7460, 7470, 7480 and 7490, and their HTTP ports two higher.
# GRIDTALLY_PORT_PREFIX replaces the leading 74.

x-node: &node
  image: ${GRIDTALLY_IMAGE:-gridtally}
  command: [node, run, --json]
  user: "7450:7450"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 1m
  # Nodes look up only each other. Without this, the name of one that is down would be asked of the host's resolver.
  dns: [127.0.0.1]
  healthcheck:
    test: [CMD, /usr/bin/gridtally, node, status]
    interval: 5s
    timeout: 10s
    start_period: 1m
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

services:
  validator-1:
    <<: *node
    volumes: ["validator-1:/var/lib/gridtally"]
    ports:
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}50:7450
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}52:7452
  validator-2:
    <<: *node
    volumes: ["validator-2:/var/lib/gridtally"]
    ports:
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}60:7450
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}62:7452
  validator-3:
    <<: *node
    volumes: ["validator-3:/var/lib/gridtally"]
    ports:
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}70:7450
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}72:7452
  validator-4:
    <<: *node
    volumes: ["validator-4:/var/lib/gridtally"]
    ports:
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}80:7450
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}82:7452
  follower:
    <<: *node
    volumes: ["follower:/var/lib/gridtally"]
    ports:
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}90:7450
      - 127.0.0.1:${GRIDTALLY_PORT_PREFIX:-74}92:7452

volumes:
  validator-1:
  validator-2:
  validator-3:
  validator-4:
  follower:
