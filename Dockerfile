# pylsl's wheel holds liblsl for x86-64 only: on ARM, build with --platform linux/amd64.
FROM python:3.12-slim-bookworm

COPY pyproject.toml README.md LICENSE /src/
COPY bci_online /src/bci_online
COPY examples/game /src/examples/game
RUN pip install --no-cache-dir /src \
    && useradd --create-home --uid 1000 bci \
    && install -d -o bci /home/bci/calibrations

USER bci
WORKDIR /home/bci
ENV PYTHONUNBUFFERED=1

# Healthy means that the heartbeat is heard. A missing headset is a state, not a failure.
HEALTHCHECK --interval=15s --timeout=10s --start-period=15s \
    CMD ["bci-online", "subscribe", "--topic", "status", "--count", "1", "--timeout", "3"]

ENTRYPOINT ["bci-online"]
CMD ["--help"]
