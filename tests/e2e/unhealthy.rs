//! A running node whose log is not read, whose files are taken away, or whose directory is in use.
//! It must report the trouble, and stop if it cannot recover.

use std::fs::{self, File};
use std::io::{PipeReader, Write};
use std::path::Path;

use crate::harness::{Cluster, Exit, PATIENCE, channel, get};

/// Starts a node whose standard error is a full pipe, and also gives the reading end of the pipe.
fn with_a_full_pipe() -> (Cluster, PipeReader) {
    let mut cluster = Cluster::init(&["sf"]);
    let (reader, mut writer) = std::io::pipe().unwrap();
    let size = rustix::pipe::fcntl_getpipe_size(&writer).unwrap();
    writer.write_all(&vec![b'\n'; size]).unwrap();
    let mut serve = cluster["sf"].serve();
    cluster["sf"].start_as(serve.stderr(writer));
    cluster["sf"].run("open a --currency USD").ok();
    (cluster, reader)
}

#[test]
fn a_node_whose_log_is_not_read_serves_and_stops_when_told_to() {
    let (mut cluster, _reader) = with_a_full_pipe();
    cluster["sf"].stop();
}

#[test]
fn a_node_whose_log_is_not_read_exits_on_an_error() {
    let (mut cluster, _reader) = with_a_full_pipe();
    fs::remove_file(cluster["sf"].data().join("lock")).unwrap();
    assert_eq!(cluster["sf"].exit().code, 3);
}

#[tokio::test]
async fn lines_that_are_left_out_of_the_log_are_counted() {
    let (cluster, reader) = with_a_full_pipe();
    let port = channel(&cluster["sf"].address(2), None);
    let is_none_dropped =
        async || get(&port, "/metrics", None).await.1.contains("log_lines_dropped_total 0\n");
    assert!(is_none_dropped().await);
    drop(reader);
    let counted = async { while is_none_dropped().await {} };
    tokio::time::timeout(PATIENCE, counted).await.unwrap();
}

#[test]
fn a_node_whose_files_are_taken_away_confirms_nothing_more_and_stops() {
    let harms: [fn(&Path); 4] = [
        |data| fs::remove_dir_all(data).unwrap(),
        |data| fs::rename(data, data.with_extension("moved")).unwrap(),
        |data| fs::remove_dir_all(data.join("log")).unwrap(),
        |data| fs::remove_file(data.join("identity")).unwrap(),
    ];
    let mut clusters = harms.map(|_| Cluster::init(&["sf"]));
    clusters.iter_mut().for_each(|cluster| cluster["sf"].start());
    for (at, (harm, cluster)) in harms.into_iter().zip(&mut clusters).enumerate() {
        let sf = &mut cluster["sf"];
        sf.run("open a --currency USD").ok();
        sf.while_paused(|| harm(&sf.data()));
        if at < 3 {
            sf.run("deposit a 1 --timeout 500ms").fails(3, "no answer");
        }
        sf.exit().fails(3, "error: cannot");
        assert_eq!(sf.data().exists(), at >= 2);
    }
}

#[test]
fn a_second_process_is_kept_out_where_a_lock_on_the_directory_does_not_work() {
    let mut cluster = Cluster::start(&["sf"]);
    let sf = &mut cluster["sf"];
    sf.run("open a --currency USD").ok();
    sf.stop();
    // Without a checkpoint, a start begins by removing the index.
    fs::remove_file(sf.data().join("index/ledger/checkpoint")).unwrap();
    // On NFS, another host sees only these locks: the first for this release, the second for 0.1.0.
    for name in ["lock", "index/history/lock"] {
        let locked = File::options().write(true).open(sf.data().join(name)).unwrap();
        locked.try_lock().unwrap();
        Exit::of(&mut sf.serve()).fails(2, "in use");
        sf.verify().fails(2, "in use");
        sf.reset(&["--force"]).fails(2, "in use");
        assert!(sf.data().join("index/ids/manifest").exists());
    }
}
