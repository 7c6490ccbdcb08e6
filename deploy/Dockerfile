# Builds gridtally from source. From the repository's root:
#   docker build -f deploy/Dockerfile -t gridtally .
ARG RUST_IMAGE=rust:1-bookworm
FROM ${RUST_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked --bin gridtally && deploy/rootfs target/release/gridtally /rootfs

FROM scratch
COPY --from=build /rootfs/system /
COPY --from=build --chown=7450:7450 /rootfs/state /var/lib/gridtally
USER 7450:7450
ENV GRIDTALLY_DIR=/var/lib/gridtally
WORKDIR /var/lib/gridtally
EXPOSE 7450 7451 7452
HEALTHCHECK --interval=10s --timeout=10s --start-period=1m CMD ["/usr/bin/gridtally", "node", "status"]
ENTRYPOINT ["/usr/bin/gridtally"]
CMD ["node", "run"]
