# Howdah and PostgreSQL on a laptop: docker compose -f deploy/compose.yaml up --build
name: howdah

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: howdah
      POSTGRES_PASSWORD: laptop-only
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: while it initialises, the image runs a passing server on the socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=howdah]
      interval: 2s
      retries: 30

  worker:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      additional_contexts:
        app: ${APP_FOLDER:-./app}
    environment:
      DATABASE_URL: postgres://howdah:laptop-only@postgres/howdah
      HOWDAH_JOBS: "20"
    ports:
      - 127.0.0.1:9464:9464
    depends_on:
      postgres:
        condition: service_healthy
    read_only: true
    tmpfs: [/tmp]
    restart: unless-stopped
    # Longer than the shutdown timeout of 25 s.
    stop_grace_period: 30s

volumes:
  postgres:
