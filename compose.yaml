# WAITER_SECRET and WAITER_API_TOKEN come from your environment, or from a .env file.
x-waiter: &waiter
  build: .
  # Reaps what a command job's own children leave behind.
  init: true
  restart: unless-stopped
  # Time to hand runs back. Docker's default of 10 s is too short.
  stop_grace_period: 15s
  environment:
    REDIS_URL: redis://redis:6379
    PUBLIC_URL: http://localhost:3000/waiter
    SMTP_URL: smtp://mail:1025
    MAIL_FROM: Waiter <waiter@example.com>
    WAITER_SECRET: ${WAITER_SECRET:?make one with openssl rand -base64 32}
    WAITER_API_TOKEN: ${WAITER_API_TOKEN:?make one with openssl rand -hex 32}
  volumes:
    - files:/data
  depends_on:
    redis:
      condition: service_healthy

services:
  web:
    <<: *waiter
    command: [serve, --no-worker]
    ports:
      - 127.0.0.1:3000:3000
  worker:
    <<: *waiter
    command: [worker]
    healthcheck:
      disable: true
  redis:
    image: redis:7
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
  mail:
    image: axllent/mailpit
    ports:
      - 127.0.0.1:8025:8025

volumes:
  files:
  redis:
