//! An account, as text, as a row of a table and as JSON.

use lockstep_client::Account;
use serde_json::{Value, json};

pub(crate) const HEADING: [&str; 5] = ["ACCOUNT", "BALANCE", "AVAILABLE", "CURRENCY", "OVERDRAFT"];

pub(crate) fn text(account: &Account) -> String {
    let Account { balance, currency, held, closed, .. } = account;
    let remark = match held.units() {
        _ if *closed => ", closed".into(),
        0 => String::new(),
        _ => format!(" posted, {held} held, {} available", available(account)),
    };
    format!("{balance} {currency}{remark}")
}

pub(crate) fn row(account: &Account) -> Vec<String> {
    let Account { name, balance, currency, overdraft, closed, .. } = account;
    let terms = if *closed { "closed".into() } else { overdraft.to_string() };
    vec![name.to_string(), balance.to_string(), available(account), currency.to_string(), terms]
}

fn available(account: &Account) -> String {
    account.exact_available().unwrap_or_else(|| account.available.to_string())
}

pub(crate) fn json(account: &Account) -> Value {
    let mut json = json!({
        "account": account.name.as_str(),
        "currency": account.currency.code().as_str(),
        "balance": account.balance.to_string(),
        "held": account.held.to_string(),
        "available": account.available.to_string(),
        "overdraft": account.overdraft.to_string(),
        "closed": account.closed,
        "applied": account.applied,
    });
    if let Some(exact) = account.exact_available() {
        json["exact_available"] = exact.into();
    }
    json
}
