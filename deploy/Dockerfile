# From the root of the repository: docker build --file deploy/Dockerfile --tag okgd:0.2.0 .
FROM python:3.11.14-slim-trixie AS base
ENV PATH=/opt/okgd/bin:$PATH PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1

FROM base AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY okgd okgd
RUN python -m venv --without-pip /opt/okgd \
    && pip --python /opt/okgd/bin/python install --no-cache-dir --constraint constraints.txt '.[excel,otlp,parquet,registry]' \
    && find /opt/okgd/lib \( -path '*/numba/tests' -o -path '*/scipy/*/tests' -o -path '*/networkx/*/tests' \) \
        -prune -exec rm -r {} +
COPY deploy/entrypoint.sh /opt/okgd/entrypoint.sh
RUN ENTRY_PROGRAM=python sh /opt/okgd/entrypoint.sh -m okgd.pipeline.kafka.worker.precompile \
    && mv /tmp/okgd-kernels /opt/okgd/kernels \
    && chmod -R a+rX /opt/okgd/kernels

FROM base
COPY --from=build /opt/okgd /opt/okgd
USER 10001:10001
EXPOSE 9464
ENV OKGD_METRICS_LISTEN=0.0.0.0:9464
ENTRYPOINT ["sh", "/opt/okgd/entrypoint.sh"]
CMD ["worker", "--config", "/etc/okgd/okgd.toml"]
