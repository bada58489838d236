#!/usr/bin/env bash
# Runs the fuzz targets under libFuzzer, on stable Rust. Needs a C++ compiler.
#
#   tests/external/fuzz.sh [SECONDS [TARGET...]]
set -euo pipefail

# This file is also cargo's rustc wrapper. It adds coverage counters to the workspace's crates only.
if [[ -n ${IS_FUZZ_BUILD:-} ]]; then
    [[ ${CARGO_CRATE_NAME:-} == lockstep_* || ${CARGO_CRATE_NAME:-} == fuzz ]] || exec "$@"
    exec "$@" -C opt-level=2 -C passes=sancov-module -C llvm-args=-sanitizer-coverage-level=3 \
        -C llvm-args=-sanitizer-coverage-inline-8bit-counters -C llvm-args=-sanitizer-coverage-pc-table \
        -C llvm-args=-sanitizer-coverage-trace-compares
fi

cd "$(dirname "$0")/../.."
seconds=${1:-60}
targets=("${@:2}")
((${#targets[@]})) || targets=(log-files log-records peer-messages client-requests backup)

IS_FUZZ_BUILD=1 RUSTC_WORKSPACE_WRAPPER=$PWD/tests/external/fuzz.sh \
    cargo build --package lockstep-sim --bin fuzz --features libfuzzer-sys
for target in "${targets[@]}"; do
    mkdir -p "target/fuzz/$target"
    FUZZ_TARGET=$target target/debug/fuzz "target/fuzz/$target" -max_total_time="$seconds" \
        -max_len=512 -timeout=10 -artifact_prefix="target/fuzz/$target-" -verbosity=0 -print_final_stats=1
done
