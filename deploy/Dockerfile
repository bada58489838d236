# Any image with Rust 1.95 or later, a C compiler and glibc 2.34 or later will do.
ARG BUILDER=rust:1.95-bookworm

# The manifests, with nothing in the crates. This stays the same when only the source changes.
FROM ${BUILDER} AS outline
WORKDIR /src
COPY . .
RUN roots="$(ls crates/*/src/lib.rs crates/*/src/main.rs crates/*/build.rs tests/main.rs tests/failover_bench.rs)" \
    && find . -type f ! -name 'Cargo.*' -delete && find . -type d -empty -delete \
    && for root in $roots; do echo 'fn main() {}' | install -D -m 644 /dev/stdin "$root"; done

FROM ${BUILDER} AS build
WORKDIR /src
# Naming the target keeps the static flag away from build scripts and macros.
ENV RUSTFLAGS="-C target-feature=+crt-static"
COPY --from=outline /src .
RUN cargo build --release --locked --package lockstep --target "$(rustc --print host-tuple)"
COPY . .
# Cargo goes by the files' times, and the real source may be older than its outline.
RUN target="$(rustc --print host-tuple)" \
    && find crates -name '*.rs' -exec touch {} + \
    && cargo build --release --locked --package lockstep --target "$target" \
    && install -D "target/$target/release/lockstep" /image/usr/bin/lockstep \
    && install -D -m 644 deploy/demo.toml /image/etc/lockstep/demo.toml \
    && install -d -m 700 -o 65532 -g 65532 /image/var/lib/lockstep /image/etc/lockstep/bank \
    && install -d /temporary

FROM scratch
COPY --from=build /image/ /
# Not every builder keeps a folder's mode or owner, unless it is told.
COPY --from=build --chown=65532:65532 /temporary /tmp
USER 65532:65532
EXPOSE 7100 7101 7102
ENTRYPOINT ["/usr/bin/lockstep"]
