//! Runs clusters of real processes and client commands, for the tests and the benchmarks.

mod background;
mod cluster;
mod command;
pub(crate) mod interest_runs;
mod model;
mod node;
mod proxy;
mod wait;
mod web;
mod wire;

pub(crate) use self::background::Background;
pub(crate) use self::cluster::{Cluster, copy_folder, free_endpoint};
pub(crate) use self::command::{Exit, lockstep, released, unpack_fixture};
pub(crate) use self::model::{balances, logged};
pub(crate) use self::node::Node;
pub(crate) use self::proxy::{Flow, Proxy};
pub(crate) use self::wait::{PATIENCE, eventually};
pub(crate) use self::web::{Reply, Web};
pub(crate) use self::wire::{channel, get, open, reason};
