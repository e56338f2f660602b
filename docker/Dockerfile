# Build from the top of the repository, with `make image` or `docker build -f docker/Dockerfile -t ecofem .`
# BASE is any Debian or Ubuntu image whose python3 is 3.12 or later.
ARG BASE=debian:13-slim
FROM ${BASE}

# A compiler for forms and kernels, the libraries that gmsh links to, and rendering without a display.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates tini python3-venv python3-dev gcc libc6-dev \
        libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1 \
        libegl1 libgl1-mesa-dri libosmesa6 \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/ecofem/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

# For a network with its own certificate authority. It counts only during the build.
ARG PIP_CERT=/etc/ssl/certs/ca-certificates.crt

# The dependencies have a layer of their own, which a change to the code leaves in place.
COPY pyproject.toml constraints.txt /usr/src/ecofem/
RUN cd /usr/src/ecofem \
    && python3 -m venv /opt/ecofem \
    && python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
e = p['optional-dependencies']; print(*p['dependencies'], *e['binary'], *e['gis'], sep='\n')" >requirements.txt \
    && pip install --no-cache-dir -c constraints.txt -r requirements.txt setuptools

COPY . /usr/src/ecofem/
RUN pip install --no-cache-dir --no-deps --no-build-isolation /usr/src/ecofem \
    && pip check \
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
