# From a checkout:  docker build -f deploy/Dockerfile -t fairtick .
# `fairtick deploy compose` and `kubernetes` write a context of their own, in image/.
# The base needs python3 3.11 or later, with venv. With a folder wheels/ in the context, the build
# takes every package from there and needs no network.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
COPY . /source
RUN if [ -d /source/wheels ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheels; fi \
    && python3 -m venv /opt/fairtick \
    && /opt/fairtick/bin/pip install --no-cache-dir /source \
    && /opt/fairtick/bin/pip uninstall --yes pip setuptools \
    && find /opt/fairtick/lib/*/site-packages/scipy -name tests -prune -exec rm -r {} +

FROM ${BASE_IMAGE}
COPY --from=build /opt/fairtick /opt/fairtick
# A new volume takes this mode, so that any user whom Compose names can write to it.
RUN mkdir -m 1777 /ledger /receipts
ENV PATH=/opt/fairtick/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
USER 65532:65532
WORKDIR /ledger
EXPOSE 7400 7401 8740
ENTRYPOINT ["fairtick"]
CMD ["--help"]
