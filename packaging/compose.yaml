# From the top of a checkout: docker compose --file packaging/compose.yaml up --detach
services:
  redis:
    build: ..
    image: redis-server-rs
    command: ["redis-server", "--appendonly", "yes"]
    # The server has no password, so only this machine and the other services may reach it.
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["data:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "-e", "PING"]
      interval: 5s
    # The last snapshot may take longer than Docker's ten seconds.
    stop_grace_period: 5m
    restart: unless-stopped

volumes:
  data:
