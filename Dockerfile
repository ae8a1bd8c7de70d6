# `--target module` makes the image of an init container that delivers the Redis module.
FROM docker.io/library/rust:1.95-bookworm AS build-module
RUN apt-get update && apt-get install --yes --no-install-recommends libclang-dev
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked -p hyperbolic-redis && cp target/release/libhyperbolic_redis.so /

FROM docker.io/library/busybox:1.37 AS module
COPY LICENSE /usr/share/doc/tailcache/LICENSE
COPY --from=build-module /libhyperbolic_redis.so /
USER 65532:65532
CMD ["cp", "/libhyperbolic_redis.so", "/modules/"]

# Both of the operator's stages are Debian 12, so the binary runs on the C library that it was linked with.
FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin tailcache && cp target/release/tailcache /tailcache

# glibc and the CA roots, with no shell or package manager.
FROM gcr.io/distroless/cc-debian12:nonroot
LABEL org.opencontainers.image.title="tailcache" \
      org.opencontainers.image.licenses="Apache-2.0"
COPY LICENSE /usr/share/doc/tailcache/LICENSE
COPY --from=build /tailcache /usr/local/bin/tailcache
# A number, so that the kubelet can check runAsNonRoot.
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/tailcache"]
CMD ["--help"]
