FROM python:3.11-slim-bookworm AS base
# Kernels for families of CPUs, so that the ones compiled here load on any host.
ENV PATH=/opt/mtwf/bin:$PATH \
    MTWF_CACHE_DIR=/opt/mtwf/kernels \
    MTWF_PORTABLE_KERNELS=true

FROM base AS build
# "[cluster]", "[lab]" or "[cluster,lab]"
ARG EXTRAS=""
WORKDIR /src
COPY pyproject.toml README.md deploy/constraints.txt ./
COPY mtwf mtwf
COPY schemas schemas
COPY service service
RUN python -m venv /opt/mtwf
RUN /opt/mtwf/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}"
# Kernels for any host, then kernels with AVX2 if this host can run them.
RUN MTWF_CACHE_DIR=/generic NUMBA_CPU_NAME=generic python -P -m service.workers.warm_up \
    && python -P -m service.workers.warm_up \
    && cp -r /generic/. "$MTWF_CACHE_DIR" && chmod -R a+rX /opt/mtwf

FROM base
COPY --from=build /opt/mtwf /opt/mtwf
# All that is written at run time goes to /tmp, so the rest can be mounted read-only.
ENV HOME=/tmp MTWF_HOST=0.0.0.0 MTWF_PORT=8000
USER 10001:10001
WORKDIR /tmp
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=20s \
    CMD ["python", "-I", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['MTWF_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["mtwf", "serve"]
