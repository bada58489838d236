//! Generates Rust from `proto/`, with no need for `protoc`.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

use prost::Message;

const ROOT: &str = "../../proto";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={ROOT}");
    let api = protox::compile(["lockstep/v1/ledger.proto", "lockstep/v1/cluster.proto"], [ROOT])?;
    let peer = protox::compile(["lockstep/peer/v1/peer.proto"], [ROOT])?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("api.bin"), api.encode_to_vec())?;
    for files in [api, peer] {
        let builder = tonic_prost_build::configure().codec_path("crate::codec::Codec");
        builder.bytes(".").btree_map(".").compile_fds(files)?;
    }
    Ok(())
}
