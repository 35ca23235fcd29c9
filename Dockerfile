FROM python:3.11.13-slim-bookworm
COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt /src && rm -r /src \
    && useradd --uid 10001 stringwatch && install -d -o 10001 /cache
ENV STRINGWATCH_CACHE=/cache MPLCONFIGDIR=/cache/matplotlib NUMBA_CACHE_DIR=/cache/numba
USER 10001
RUN stringwatch prepare
ENTRYPOINT ["stringwatch"]
CMD ["run"]
