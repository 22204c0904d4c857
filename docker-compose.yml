# ipo for a team: copy .env.example to .env, set its two secrets, and run `docker compose up -d --build`.
# `docker compose logs worker` shows the links that log you in. Read docs/operations.md before you move a
# port off 127.0.0.1.

# Each service names its own image. Builds that share a tag can fail when they run at once.
x-ipo: &ipo
  build:
    context: .
    dockerfile: deployments/Dockerfile
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-private: &private
  DO_NOT_TRACK: "true"
  MLFLOW_DISABLE_TELEMETRY: "true"
  MLFLOW_MODEL_CATALOG_URI: ""
  PREFECT_SERVER_ANALYTICS_ENABLED: "false"
  PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"

x-checks: &checks
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 120s

services:
  postgres:
    image: postgres:15.14-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: ipo
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Copy .env.example to .env and set POSTGRES_PASSWORD}
      POSTGRES_DB: prefect
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./deployments/databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, ipo, -d, mlflow]

  prefect:
    <<: *ipo
    command: [uvicorn, --factory, "ipo_flows.servers.prefect_server:guarded_app", --host, 0.0.0.0, --port, "4200", --log-level, warning]
    environment:
      <<: *private
      IPO_TOKEN: ${IPO_TOKEN:?Set IPO_TOKEN in .env, which is the login of both UIs}
      IPO_HOME: /state
      IPO_SERVER_URLS: http://prefect:4200,${PREFECT_UI_URL:-}
      PREFECT_HOME: /home/ipo/prefect
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://ipo:${POSTGRES_PASSWORD}@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/ipo/prefect/ui
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["state:/state:ro"]  # for the reports
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/ready')"]

  mlflow:
    <<: *ipo
    command: [mlflow, server, --app-name, ipo, --host, 0.0.0.0, --port, "5000", --workers, "1", --artifacts-destination, /artifacts]
    environment:
      <<: *private
      IPO_TOKEN: ${IPO_TOKEN}
      IPO_HOME: /state
      IPO_SERVER_URLS: http://mlflow:5000,${MLFLOW_UI_URL:-}
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg://ipo:${POSTGRES_PASSWORD}@postgres:5432/mlflow
      MLFLOW_SERVER_ALLOWED_HOSTS: "*"  # ipo's guard checks the host name
      MLFLOW_SERVER_CORS_ALLOWED_ORIGINS: ${MLFLOW_UI_URL:-http://127.0.0.1:5000}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/artifacts", "state:/state:ro"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *checks
      # /health passes even when the database is gone.
      test:
        - CMD
        - python
        - -c
        - >-
          import os, urllib.request as r;
          r.urlopen(r.Request('http://mlflow:5000/api/2.0/mlflow/experiments/search?max_results=1',
          headers={'Authorization': 'Bearer ' + os.environ['IPO_TOKEN']}))

  worker:
    <<: *ipo
    command: [ipo, up, --schedules, /studies/schedules.yaml]
    stop_grace_period: 60s
    environment:
      <<: *private
      IPO_HOME: /state
      IPO_TOKEN: ${IPO_TOKEN}
      IPO_PREFECT_UI_URL: ${PREFECT_UI_URL:-http://127.0.0.1:4200}
      IPO_MLFLOW_UI_URL: ${MLFLOW_UI_URL:-http://127.0.0.1:5000}
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_CLIENT_CUSTOM_HEADERS: '{"Authorization": "Bearer ${IPO_TOKEN}"}'
      MLFLOW_TRACKING_URI: http://mlflow:5000
      MLFLOW_TRACKING_TOKEN: ${IPO_TOKEN}
    volumes:
      - state:/state
      - ${IPO_STUDIES:?Set IPO_STUDIES in .env to the folder of your experiments and data}:/studies
    depends_on:
      prefect: {condition: service_healthy}
      mlflow: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "from ipo_tasks.addresses import served; assert served()"]

volumes:
  postgres:
  artifacts:
  state:
