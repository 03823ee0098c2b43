FROM rust:1.95-slim-bookworm AS rust

FROM python:3.13-bookworm AS build
COPY --from=rust /usr/local/cargo /usr/local/cargo
COPY --from=rust /usr/local/rustup /usr/local/rustup
ENV CARGO_HOME=/usr/local/cargo RUSTUP_HOME=/usr/local/rustup PATH=/usr/local/cargo/bin:$PATH
WORKDIR /source
COPY . .
RUN python -m venv /opt/wiresift && /opt/wiresift/bin/pip install --constraint constraints.txt .

FROM python:3.13-slim-bookworm
RUN useradd --uid 10001 --create-home --home-dir /var/lib/wiresift wiresift
COPY --from=build /opt/wiresift /opt/wiresift
# A container's loopback is its own. The published ports decide who can connect.
ENV WIRESIFT_LISTEN=0.0.0.0:9092 WIRESIFT_METRICS=0.0.0.0:9404 WIRESIFT_DATA_DIR=/var/lib/wiresift/data
ENV PATH=/opt/wiresift/bin:$PATH
USER 10001
WORKDIR /var/lib/wiresift
VOLUME /var/lib/wiresift
EXPOSE 9092 9404
ENTRYPOINT ["wiresift"]
CMD ["serve"]
