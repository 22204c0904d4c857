# One image for the Prefect server, the MLflow server and the worker, so that their versions agree.
FROM python:3.11.9-slim-bookworm

ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1 IPO_HOME=/state

COPY pyproject.toml README.md /src/
COPY ipo_core /src/ipo_core
COPY tasks /src/tasks
COPY flows /src/flows
RUN pip install "/src[postgres,dask]" prefect==3.9.8 mlflow==3.18.2 \
    && rm -r /src \
    && useradd --create-home --uid 1000 ipo \
    && install -d -o ipo -g ipo -m 700 /state /artifacts

USER 1000
WORKDIR /home/ipo
CMD ["ipo", "up"]
