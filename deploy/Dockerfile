# Any image with Rust 1.95 or later, a C compiler, glibc 2.34 or later and ca-certificates will do.
ARG BUILDER=rust:1.95-bookworm

# The outline: the manifests, with an empty stub for each crate root. It stays the same when only the
# source changes, so the dependencies that are built from it stay cached.
FROM ${BUILDER} AS outline
WORKDIR /src
COPY . .
RUN roots="$(ls crates/*/src/lib.rs crates/*/src/main.rs crates/*/build.rs \
        crates/sim/src/bin/fuzz.rs tests/e2e/main.rs tests/benches/failover/main.rs)" \
    && find . -type f ! -name 'Cargo.*' -delete && find . -type d -empty -delete \
    && for root in $roots; do echo 'fn main() {}' | install -D -m 644 /dev/stdin "$root"; done

FROM ${BUILDER} AS build
WORKDIR /src
# With an explicit --target, cargo does not apply this flag to build scripts and procedural macros.
ENV RUSTFLAGS="-C target-feature=+crt-static"
COPY --from=outline /src .
RUN cargo build --release --locked --package lockstep --target "$(rustc --print host-tuple)"
COPY . .
# Cargo rebuilds only files with a newer time. The real source may be older than the stubs, so it is touched.
RUN target="$(rustc --print host-tuple)" \
    && find crates -name '*.rs' -exec touch {} + \
    && cargo build --release --locked --package lockstep --target "$target" \
    && install -D "target/$target/release/lockstep" /image/usr/bin/lockstep \
    && install -D -m 644 deploy/demo.toml /image/etc/lockstep/demo.toml \
    && install -D -m 644 -t /image/etc/ssl/certs /etc/ssl/certs/ca-certificates.crt \
    && install -d -m 700 -o 65532 -g 65532 /image/var/lib/lockstep /image/etc/lockstep/bank \
    && install -d /temporary

FROM scratch
COPY --from=build /image/ /
# Some builders lose a folder's mode or owner when they copy it, so the owner is given here.
COPY --from=build --chown=65532:65532 /temporary /tmp
USER 65532:65532
EXPOSE 7100 7101 7102
ENTRYPOINT ["/usr/bin/lockstep"]
