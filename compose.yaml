# docker compose up -d
# docker compose exec fusdash fusdash user add NAME
services:
  fusdash:
    build:
      context: .
      args:
        CLUSTER: ${CLUSTER:-}
    image: fusdash
    # Further flags go in FUSDASH_FLAGS, in a file .env beside this one. See docs/lab-server.md.
    command: fusdash serve --host 0.0.0.0 --no-browser ${FUSDASH_FLAGS:-}
    ports:
      - "${FUSDASH_LISTEN:-8050}:8050"
    volumes:
      - data:/data
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    logging:
      driver: local

volumes:
  data:
