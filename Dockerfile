# docker build -t mortise .
# docker run -p 127.0.0.1:8080:8080 -v mortise:/var/lib/mortise mortise
#
# Set MORTISE_ISSUER to the public URL. To use a file, mount it and append `serve --config FILE`.

FROM rust:1-bookworm AS build
RUN rustup target add wasm32-wasip2
WORKDIR /source
COPY . .
RUN cargo build --locked --release --package mortise-server && dist/licences /third-party

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /var/lib/mortise --shell /usr/sbin/nologin mortise \
    && install -d -o mortise -g mortise -m 700 /var/lib/mortise
COPY --from=build /source/target/release/mortise /usr/local/bin/mortise
COPY --from=build /third-party /usr/share/doc/mortise/third-party
COPY LICENSE NOTICE /usr/share/doc/mortise/
USER 10001
WORKDIR /var/lib/mortise
ENV MORTISE_LISTEN=0.0.0.0:8080 MORTISE_ISSUER=http://127.0.0.1:8080 MORTISE_DATA_DIR=/var/lib/mortise
VOLUME /var/lib/mortise
EXPOSE 8080
ENTRYPOINT ["mortise"]
CMD ["serve"]
