//! Generates Rust from `proto/` and from `released/`, with no need for `protoc`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    generate("../../proto", &out)?;
    generate("released", &out.join("released"))
}

fn generate(root: &str, out: &Path) -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={root}");
    let api = protox::compile(["lockstep/v1/ledger.proto", "lockstep/v1/cluster.proto"], [root])?;
    let peer = protox::compile(["lockstep/peer/v1/peer.proto"], [root])?;
    fs::create_dir_all(out)?;
    fs::write(out.join("api.bin"), api.encode_to_vec())?;
    for files in [api, peer] {
        let builder = tonic_prost_build::configure().codec_path("crate::codec::Codec");
        // Few messages have these, and each would be larger with them. That would slow down every batch.
        let builder = builder.boxed("Receipt.accrual").boxed("Entry.accrual");
        let builder = builder.boxed("Update.operation.plan").boxed("Update.operation.extended");
        let builder = builder.boxed("Extended.operation.plan");
        let builder =
            builder.boxed("SubmitStreamRequest.packed").boxed("SubmitStreamResponse.packed");
        builder.out_dir(out).bytes(".").btree_map(".").compile_fds(files)?;
    }
    Ok(())
}
