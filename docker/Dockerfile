# Build from the top of the repository, with `make image` or `docker build -f docker/Dockerfile -t ecofem .`
# BASE is any Debian or Ubuntu image, and MAMBA any image that holds /bin/micromamba.
ARG BASE=debian:13-slim
ARG MAMBA=mambaorg/micromamba:latest
FROM ${MAMBA} AS mamba
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ca-certificates tini \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/ecofem/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

# For a network with its own certificate authority. It counts only during the build.
ARG CERT=/etc/ssl/certs/ca-certificates.crt

# The dependencies have a layer of their own, which a change to the code leaves in place.
COPY --from=mamba /bin/micromamba /usr/local/bin/
COPY environment.yml /usr/src/ecofem/
RUN sed '/^name:/d; /# The tests\./,$d' /usr/src/ecofem/environment.yml >/tmp/environment.yml \
    && micromamba create --yes --quiet --ssl-verify "$CERT" --root-prefix /tmp/mamba --prefix /opt/ecofem \
        --file /tmp/environment.yml \
    && rm -rf /tmp/mamba /tmp/environment.yml

COPY . /usr/src/ecofem/
RUN pip install --no-cache-dir --no-index --no-deps --no-build-isolation --root-user-action ignore /usr/src/ecofem \
    && chmod -R a+rX /opt/ecofem/lib/python3*/site-packages/ecofem \
    && rm -rf /usr/src/ecofem \
    && useradd --non-unique --uid 1000 --home-dir /tmp ecofem \
    && install -d -m 1777 /data

# Caches go under HOME, which has to be writable for whoever `--user` names.
ENV HOME=/tmp LANG=C.UTF-8
USER 1000
WORKDIR /data

LABEL org.opencontainers.image.title="ecofem" \
      org.opencontainers.image.description="Finite elements for populations that grow, compete, prey and spread" \
      org.opencontainers.image.licenses="MIT"

# tini passes signals on to the command, and returns its status.
ENTRYPOINT ["tini", "-s", "--"]
CMD ["ecofem", "--help"]
