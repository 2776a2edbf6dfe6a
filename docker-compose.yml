# docker compose up --build --scale worker=4
services:
  api:
    build: .
    command: ["api"]
    environment:
      RISKAGG_REDIS_URL: redis://redis:6379/0
    # The API has no authentication, so it is published on loopback only.
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      redis: {condition: service_healthy}
    restart: unless-stopped

  worker:
    build: .
    command: ["worker"]
    environment:
      RISKAGG_REDIS_URL: redis://redis:6379/0
      RISKAGG_WORKERS: "1"
    healthcheck:
      test: ["CMD", "riskagg", "check", "--worker"]
    stop_grace_period: 30s
    depends_on:
      redis: {condition: service_healthy}
    restart: unless-stopped

  redis:
    image: valkey/valkey:9
    command:
      ["valkey-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes: ["redis-data:/data"]
    healthcheck:
      test: ["CMD", "valkey-cli", "ping"]
      interval: 5s
    restart: unless-stopped

volumes:
  redis-data:
