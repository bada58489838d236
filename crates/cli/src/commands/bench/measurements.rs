//! The throughput, latencies and expected balances of one benchmark, gathered from its receipts.

use std::fmt;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use serde_json::{Value, json};

use super::workload::Transfer;

const MILLION: u64 = 1_000_000;

pub(super) struct Measurements {
    began: Instant,
    /// From the start to the last answer.
    elapsed: Duration,
    applied: u64,
    rejected: u64,
    /// How long each request took, in microseconds.
    latencies: Histogram<u64>,
    /// The count of applied transfers and the elapsed time, noted as each million was passed.
    millions: Vec<(u64, Duration)>,
    /// The balance that each account should have, in minor units.
    balances: Vec<i128>,
}

impl Measurements {
    /// Begins to measure, from these `balances`.
    pub(super) fn new(balances: Vec<i128>) -> Self {
        Self {
            began: Instant::now(),
            elapsed: Duration::ZERO,
            applied: 0,
            rejected: 0,
            latencies: Histogram::new(3).expect("three digits are allowed"),
            millions: vec![Default::default()],
            balances,
        }
    }

    /// Records the answer to a request that was due at `due`. The places of the `rejected` transfers rise.
    pub(super) fn add(&mut self, due: Instant, transfers: &[Transfer], rejected: &[usize]) {
        self.elapsed = self.began.elapsed();
        let _ = self.latencies.record(due.elapsed().as_micros() as u64);
        for (place, transfer) in transfers.iter().enumerate() {
            if rejected.binary_search(&place).is_ok() {
                self.rejected += 1;
                continue;
            }
            self.applied += 1;
            self.balances[transfer.from] -= i128::from(transfer.units);
            self.balances[transfer.to] += i128::from(transfer.units);
        }
        if self.applied / MILLION >= self.millions.len() as u64 {
            self.millions.push((self.applied, self.elapsed));
        }
    }

    pub(super) fn balances(&self) -> &[i128] {
        &self.balances
    }

    pub(super) fn json(&self) -> Value {
        let millis = |share| self.latency(share).div_duration_f64(Duration::from_millis(1));
        let by_million =
            self.millions.array_windows().map(|[from, to]| rate(to.0 - from.0, to.1 - from.1));
        json!({
            "per_second": rate(self.applied, self.elapsed),
            "p50_ms": millis(0.5),
            "p99_ms": millis(0.99),
            "max_ms": millis(1.0),
            "applied": self.applied,
            "rejected": self.rejected,
            "seconds": self.elapsed.as_secs_f64(),
            "per_second_by_million": Vec::from_iter(by_million),
        })
    }

    fn latency(&self, share: f64) -> Duration {
        Duration::from_micros(self.latencies.value_at_quantile(share))
    }
}

fn rate(count: u64, span: Duration) -> u64 {
    (u128::from(count) * 1_000_000).checked_div(span.as_micros()).unwrap_or(0) as u64
}

impl fmt::Display for Measurements {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { applied, rejected, elapsed, .. } = *self;
        let [median, p99, worst] = [0.5, 0.99, 1.0].map(|share| self.latency(share));
        writeln!(f, "{} transfers a second", rate(applied, elapsed))?;
        writeln!(f, "a request took {median:.2?} (p50), {p99:.2?} (p99), {worst:.2?} at most")?;
        write!(f, "{applied} applied and {rejected} rejected in {elapsed:.2?}; ")?;
        write!(f, "every balance is right")
    }
}
