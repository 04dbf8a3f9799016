FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/gridclear
COPY pyproject.toml README.md /src/
COPY app /src/app
COPY gridclear /src/gridclear
COPY workers /src/workers
RUN /opt/gridclear/bin/pip install --no-cache-dir /src

FROM python:3.11-slim-bookworm
COPY --from=build /opt/gridclear /opt/gridclear
RUN useradd --uid 10001 --create-home gridclear && install -d -o gridclear -m 700 /data
ENV PATH=/opt/gridclear/bin:$PATH \
    NUMBA_CACHE_DIR=/home/gridclear/kernels \
    GRIDCLEAR_HOST=0.0.0.0 \
    GRIDCLEAR_DATA_DIR=/data
USER 10001
WORKDIR /home/gridclear
RUN ["gridclear", "warm-up"]
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["python", "-m", "workers.health"]
ENTRYPOINT ["gridclear"]
CMD ["serve"]
