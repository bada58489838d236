//! The kinds of metric, and how one is registered.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::{Metric, Registry};

pub(super) type Count = Gauge<u64, AtomicU64>;
pub(super) type Seconds = Gauge<f64, AtomicU64>;
pub(super) type By<M, const N: usize = 1> = Family<[(&'static str, &'static str); N], M>;
pub(super) type ByPeer<M> = Family<[(&'static str, String); 1], M>;

/// Registers `metric`, and gives a handle on it.
pub(super) fn add<M: Metric + Clone>(to: &mut Registry, metric: M, name: &str, help: &str) -> M {
    to.register(name, help, metric.clone());
    metric
}
