# One image for the Prefect server, the MLflow server and the worker, so that their versions agree.
FROM python:3.11.9-slim-bookworm AS build

# The versions that CI tests.
COPY .ci/constraints.txt /src/
ENV PIP_NO_CACHE_DIR=1 PIP_CONSTRAINT=/src/constraints.txt

# pyvinecopulib has no wheel for Linux on ARM, so there pip compiles it.
RUN apt-get update && apt-get install -y --no-install-recommends g++ libboost-dev libeigen3-dev
ENV Boost_INCLUDE_DIR=/usr/include EIGEN3_INCLUDE_DIR=/usr/include/eigen3 CMAKE_BUILD_PARALLEL_LEVEL=2
RUN python -m venv /opt/ipo && /opt/ipo/bin/pip install pyvinecopulib

COPY pyproject.toml README.md /src/
COPY ipo_core /src/ipo_core
COPY tasks /src/tasks
COPY flows /src/flows
RUN /opt/ipo/bin/pip install "/src[postgres,dask,yahoo]"

FROM python:3.11.9-slim-bookworm

ENV PATH=/opt/ipo/bin:$PATH PYTHONUNBUFFERED=1 IPO_HOME=/state
COPY --from=build /opt/ipo /opt/ipo
RUN useradd --create-home --uid 1000 ipo && install -d -o ipo -g ipo -m 700 /state /artifacts

USER 1000
WORKDIR /home/ipo
CMD ["ipo", "up"]
