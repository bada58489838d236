//! Converts a cluster's answers into the forms that the simulator's model checks.

use lockstep_client::Account;
use lockstep_ledger::Time;
use lockstep_sim::{Balances, LogEntry};
use serde_json::Value;

/// A line of `log --json`, for the model.
pub(crate) fn logged(line: &Value) -> LogEntry<'_> {
    let time = humantime::parse_rfc3339(line["time"].as_str().unwrap()).unwrap();
    let is_own = line["kind"] == "expire" || line["kind"] == "lapse";
    let ended = line["hold"].as_str().or(line["request"].as_str()).filter(|_| is_own);
    LogEntry::new(
        line["id"].as_str().unwrap(),
        line["outcome"] == "applied",
        (Time::from(time).millis(), line["date"].as_str().unwrap()),
        ended,
    )
}

/// The customers' accounts, for the model.
pub(crate) fn balances(accounts: &[Account]) -> Balances {
    let customers = accounts.iter().filter(|account| !account.name.is_counter_account());
    customers.map(|it| (it.name.to_string(), (it.balance.units(), it.held.units()))).collect()
}
