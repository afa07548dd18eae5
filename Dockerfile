ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements.txt requirements-test.txt ./
# `--build-arg CLUSTER=1` adds Dask, for --scheduler.
ARG CLUSTER=
# hadolint ignore=DL3013
RUN python3 -m venv /opt/fusdash \
    && /opt/fusdash/bin/pip install -r requirements.txt \
    && if [ -n "$CLUSTER" ]; then /opt/fusdash/bin/pip install -c requirements-test.txt distributed; fi
COPY . .
# The test suites inside the large scientific packages are dead weight.
RUN /opt/fusdash/bin/pip install --no-deps . \
    && /opt/fusdash/bin/pip uninstall --yes pip \
    && for package in pandas scipy sklearn skimage matplotlib nibabel networkx pywt h5py; do \
        find /opt/fusdash/lib/python3*/site-packages/"$package" -type d -name tests -prune -exec rm -r {} +; \
    done

FROM ${BASE}
RUN useradd --uid 10001 --user-group --create-home fusdash \
    && install -d -m 700 -o fusdash -g fusdash /data
COPY --from=build /opt/fusdash /opt/fusdash
ENV PATH=/opt/fusdash/bin:$PATH FUSDASH_WORKSPACE=/data PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /home/fusdash
VOLUME /data
EXPOSE 8050
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8050); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["fusdash", "serve", "--host", "0.0.0.0", "--no-browser"]
