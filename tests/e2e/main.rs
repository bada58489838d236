//! Black-box tests: real `lockstep` processes on loopback, used as their users would.

// A test's helpers may fail it as freely as the test itself.
#![allow(clippy::unwrap_used)]

mod accounts;
mod answers;
mod api;
mod archives;
mod backups;
mod bench;
mod books;
mod capacity;
mod causality;
mod chaos;
mod commands;
mod demo;
mod export;
mod failover;
mod harness;
mod histories;
mod import;
mod interest;
mod json;
mod leases;
mod limits;
mod links;
mod locks;
mod members;
mod packed;
mod payments;
mod released;
mod replication;
mod security;
mod service;
mod snapshots;
mod statements;
mod storage;
mod unhealthy;
mod versions;
mod web;
mod work_limits;
