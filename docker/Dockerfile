# From the top of the checkout: docker build --file docker/Dockerfile --tag hms-stream .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY hms_stream hms_stream
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir '.[avro]'

FROM python:3.11-slim
# The compiled kernel is cached in the user's home.
RUN useradd --create-home --uid 10001 hms && install --directory --owner hms /state
COPY --from=build /opt/venv /opt/venv
COPY docker/feed.py /opt/feed.py
ENV PATH=/opt/venv/bin:$PATH
USER 10001
WORKDIR /home/hms
VOLUME /state
ENTRYPOINT ["hms-stream"]
CMD ["--help"]
