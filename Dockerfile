ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends binutils \
    && rm -r /var/lib/apt/lists/*
WORKDIR /src
COPY requirements.txt requirements-test.txt ./
# `--build-arg CLUSTER=1` adds Dask, for --scheduler.
ARG CLUSTER=
# hadolint ignore=DL3013
RUN python3 -m venv /opt/fusdash \
    && /opt/fusdash/bin/pip install --no-compile -r requirements.txt \
    && if [ -n "$CLUSTER" ]; then /opt/fusdash/bin/pip install --no-compile -c requirements-test.txt distributed; fi
COPY . .
# A server needs no tests, C sources, Jupyter extensions or debugging symbols. Only packages that bundle no
# shared library are stripped, since strip can break files that were relinked to one.
RUN /opt/fusdash/bin/pip install --no-compile --no-deps . \
    && /opt/fusdash/bin/pip uninstall --yes pip \
    && packages=$(echo /opt/fusdash/lib/python3*/site-packages) \
    && find "$packages" -type d \( -name tests -o -name __pycache__ -o -name labextension \) -prune -exec rm -r {} + \
    && find "$packages" \( -name '*.c' -o -name '*.cpp' -o -name '*.pyx' \) -delete \
    && rm -rf /opt/fusdash/share "$packages"/plotly/package_data/widgetbundle.js \
    && find "$packages"/numcodecs "$packages"/fontTools "$packages"/kiwisolver -name '*.so' -exec strip --strip-debug {} +

FROM ${BASE}
RUN useradd --uid 10001 --user-group --create-home fusdash \
    && install -d -m 700 -o fusdash -g fusdash /data
COPY --from=build /opt/fusdash /opt/fusdash
# The image holds no bytecode. Python compiles what is used, once for each container.
ENV PATH=/opt/fusdash/bin:$PATH FUSDASH_WORKSPACE=/data PYTHONUNBUFFERED=1 PYTHONPYCACHEPREFIX=/tmp/bytecode
USER 10001:10001
WORKDIR /home/fusdash
VOLUME /data
EXPOSE 8050
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8050); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["fusdash", "serve", "--host", "0.0.0.0", "--no-browser"]
