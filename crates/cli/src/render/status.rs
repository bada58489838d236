//! A replica's status, as a table and as JSON.

use std::time::Duration;

use lockstep_client::{Peer, PeerClock, Role, Status};
use serde_json::{Value, json};

use super::text::table;

pub(crate) fn json(status: &Status) -> Value {
    let clock = |PeerClock { offset_us, error, round_trip, skewed, .. }| {
        json!({
            "offset_us": offset_us, "error_us": error.as_micros(),
            "round_trip_us": round_trip.as_micros(), "skewed": skewed,
        })
    };
    let peer = |peer: &Peer| {
        json!({
            "name": peer.name, "address": peer.address, "connected": peer.problem.is_none(),
            "problem": peer.problem, "clock": peer.clock.map(clock), "version": peer.version,
        })
    };
    json!({
        "name": status.name,
        "cluster": status.cluster,
        "history": status.history,
        "version": status.version,
        "cluster_version": status.cluster_version,
        "upgrade_to": status.upgrade_to,
        "role": status.role.as_str(),
        "ready": status.ready,
        "problem": status.problem,
        "applied": status.applied,
        "latest": status.latest,
        "digest": status.digest,
        "epoch": status.epoch,
        "members": status.members,
        "waiting_for": status.waiting_for,
        "queued_batches": status.queued_batches,
        "read_lease_ms": status.read_lease.map(|length| length.as_millis()),
        "has_read_lease": status.has_read_lease,
        "clock_correction_us": status.clock_correction_us,
        "time_ahead_us": status.time_ahead.as_micros(),
        "peers": status.peers.iter().map(peer).collect::<Value>(),
    })
}

pub(crate) fn text(status: &Status) -> String {
    let awaited =
        if status.waiting_for.is_empty() { "nobody".into() } else { status.waiting_for.join(", ") };
    let mut rows = vec![
        vec!["name".into(), status.name.clone()],
        vec!["role".into(), status.role.as_str().into()],
        vec![
            "ready".into(),
            match &status.problem {
                Some(problem) if status.ready && status.role != Role::Witness => {
                    format!("only for reads: {problem}")
                }
                _ if status.ready => "yes".into(),
                Some(problem) => format!("no: {problem}"),
                None => "no".into(),
            },
        ],
        vec!["applied".into(), status.applied.to_string()],
        vec!["digest".into(), status.digest.clone()],
        vec!["epoch".into(), status.epoch.to_string()],
        vec!["members".into(), status.members.join(", ")],
        vec!["waiting for".into(), awaited],
        vec!["queued batches".into(), status.queued_batches.to_string()],
        vec!["release".into(), releases(status)],
        vec!["cluster version".into(), cluster_version(status)],
    ];
    if let Some(length) = status.read_lease.map(humantime::format_duration) {
        let state = if status.has_read_lease { "held" } else { "not held" };
        rows.push(vec!["read lease".into(), format!("{length}, {state}")]);
    }
    for Peer { name, address, problem, clock, .. } in &status.peers {
        let round_trip = clock.map(|clock| format!(", round trip {:.1?}", clock.round_trip));
        let state = problem.clone().unwrap_or(format!("up{}", round_trip.unwrap_or_default()));
        rows.push(vec![format!("link to {name}"), format!("{address}, {state}")]);
    }
    for Peer { name, clock, .. } in &status.peers {
        let Some(PeerClock { offset_us, error, skewed, .. }) = clock else { continue };
        let warning = if *skewed { " (warning: one of the two clocks is wrong)" } else { "" };
        rows.push(vec![
            format!("clock of {name}"),
            format!("{} ± {error:.1?}{warning}", signed(*offset_us)),
        ]);
    }
    if status.clock_correction_us != 0 {
        rows.push(vec![
            "own clock".into(),
            format!("corrected by {}", signed(status.clock_correction_us)),
        ]);
    }
    if !status.time_ahead.is_zero() {
        let lead =
            humantime::format_duration(Duration::from_secs(status.time_ahead.as_secs().max(1)));
        let warning = "warning: the clocks were fast, or are slow now";
        rows.push(vec!["ledger's time".into(), format!("{lead} ahead of the clocks ({warning})")]);
    }
    table(rows, &[])
}

/// This node's release, and any peer's that differs.
fn releases(status: &Status) -> String {
    let other = |peer: &Peer| {
        let version = peer.version.as_ref().filter(|&it| *it != status.version)?;
        Some(format!("{} runs {version}", peer.name))
    };
    let others: Vec<_> = status.peers.iter().filter_map(other).collect();
    match others.is_empty() {
        true => status.version.clone(),
        false => format!("{} (mixed releases: {})", status.version, others.join(", ")),
    }
}

fn cluster_version(status: &Status) -> String {
    let version = status.cluster_version;
    match status.upgrade_to {
        Some(next) => format!("{version} (every node knows {next}; `lockstep upgrade` raises it)"),
        None => version.to_string(),
    }
}

fn signed(micros: i64) -> String {
    let sign = if micros < 0 { '-' } else { '+' };
    format!("{sign}{:.1?}", Duration::from_micros(micros.unsigned_abs()))
}
