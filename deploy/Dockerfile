# Build from the repository's root: docker build -f deploy/Dockerfile -t bytewax-mousse .

# Numba's cache is keyed by processor. A fixed target lets kernels compiled here serve every node,
# and makes a replay on another node give the same bits.
FROM python:3.12-slim AS base-amd64
ENV NUMBA_CPU_NAME=x86-64-v3
FROM python:3.12-slim AS base-arm64
ENV NUMBA_CPU_NAME=generic

FROM base-${TARGETARCH}
ENV NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/var/cache/mousse PYTHONUNBUFFERED=1

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -r /src \
    && useradd --uid 10001 --user-group --no-create-home mousse \
    && install -d -o mousse -g mousse /var/cache/mousse /var/lib/mousse

USER 10001:10001
WORKDIR /var/lib/mousse

# Compile now, so that no container has to.
RUN python -c "from bytewax_mousse.partition.warm_up import compile_all; compile_all()"

ENV MOUSSE_STATE_DIR=/var/lib/mousse/state MOUSSE_METRICS_HOST=0.0.0.0 MOUSSE_METRICS_PORT=9464
VOLUME /var/lib/mousse
EXPOSE 9464
ENTRYPOINT ["mousse"]
CMD ["run"]
