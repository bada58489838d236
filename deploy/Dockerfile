# Any image with Rust 1.95 or later, a C compiler and glibc 2.34 or later will do.
ARG BUILDER=rust:1.95-bookworm

FROM ${BUILDER} AS build
WORKDIR /src
COPY . .
# Naming the target keeps the static flag away from build scripts and macros.
RUN target="$(rustc --print host-tuple)" \
    && RUSTFLAGS="-C target-feature=+crt-static" \
       cargo build --release --locked --package lockstep --target "$target" \
    && install -D "target/$target/release/lockstep" /image/usr/bin/lockstep \
    && install -D -m 644 deploy/demo.toml /image/etc/lockstep/demo.toml \
    && install -d -m 1777 /image/tmp \
    && install -d -m 700 -o 65532 -g 65532 /image/var/lib/lockstep /image/etc/lockstep/bank

FROM scratch
COPY --from=build /image/ /
USER 65532:65532
EXPOSE 7100 7101 7102
ENTRYPOINT ["/usr/bin/lockstep"]
