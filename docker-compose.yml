# docs/operations.md says how to set the secrets. Then: docker compose up --build --scale worker=4
x-gridclear: &gridclear
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *gridclear
    command: ["serve", "--workers", "0"]
    environment:
      GRIDCLEAR_REDIS_URL: &redis_url redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@redis:6379/0
      GRIDCLEAR_API_KEYS: ${GRIDCLEAR_API_KEYS:?set GRIDCLEAR_API_KEYS}
      GRIDCLEAR_WEBHOOK_SECRET: ${GRIDCLEAR_WEBHOOK_SECRET:-}
      GRIDCLEAR_WEBHOOK_ALLOW: ${GRIDCLEAR_WEBHOOK_ALLOW:-}
      GRIDCLEAR_PUBLIC_URL: ${GRIDCLEAR_PUBLIC_URL:-}
    ports:
      - "8000:8000"
    volumes:
      - api:/data

  worker:
    <<: *gridclear
    command: ["worker"]
    environment:
      GRIDCLEAR_REDIS_URL: *redis_url
      GRIDCLEAR_THREADS: ${GRIDCLEAR_THREADS:-2}
      GRIDCLEAR_DRAIN_S: "20"
    healthcheck:
      test: ["CMD", "python", "-m", "workers.health", "worker"]
      start_period: 120s

  redis:
    image: redis:7-bookworm
    restart: unless-stopped
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
    volumes:
      - redis:/data

volumes:
  api:
  redis:
