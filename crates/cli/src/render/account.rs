//! An account, as text, as a row of a table and as JSON.

use lockstep_client::{Account, Accrued};
use serde_json::{Value, json};

use super::update::tags_json;

pub(crate) const HEADING: [&str; 5] = ["ACCOUNT", "BALANCE", "AVAILABLE", "CURRENCY", "OVERDRAFT"];

pub(crate) fn text(account: &Account) -> String {
    let Account { balance, currency, held, closed, .. } = account;
    let remark = match held.units() {
        _ if *closed => ", closed".into(),
        0 => String::new(),
        _ => format!(" posted, {held} held, {} available", available(account)),
    };
    let accrued = account.accrued.as_ref().map(|Accrued { plan, through, amount, .. }| {
        let amount =
            amount.map_or("an unknown sum".into(), |amount| format!("{amount} {currency}"));
        let plan = plan.as_ref().map_or("no plan".into(), |plan| format!("plan {plan}"));
        format!("\n{amount} has accrued through {through} and is not yet posted (now in {plan})")
    });
    let limits = String::from_iter(limits(account).map(|limit| format!(", {limit}")));
    format!("{balance} {currency}{remark}{limits}{}", accrued.unwrap_or_default())
}

fn limits(account: &Account) -> impl Iterator<Item = String> {
    let frozen = account.frozen.map(|side| format!("frozen for {side}"));
    frozen.into_iter().chain(account.ceiling.map(|ceiling| format!("ceiling {ceiling}")))
}

pub(crate) fn row(account: &Account) -> Vec<String> {
    let Account { name, balance, currency, overdraft, closed, .. } = account;
    let terms = if *closed { "closed".into() } else { overdraft.to_string() };
    let tags = (!account.tags.is_empty()).then(|| format!("tagged {}", account.tags));
    let notes = Vec::from_iter(limits(account).chain(tags)).join(", ");
    let cells =
        [name.to_string(), balance.to_string(), available(account), currency.to_string(), terms];
    cells.into_iter().chain((!notes.is_empty()).then_some(notes)).collect()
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
    if let Some(side) = account.frozen {
        json["frozen"] = side.as_str().into();
    }
    if let Some(ceiling) = account.ceiling {
        json["ceiling"] = ceiling.to_string().into();
    }
    if !account.tags.is_empty() {
        json["tags"] = tags_json(&account.tags);
    }
    if let Some(exact) = account.exact_available() {
        json["exact_available"] = exact.into();
    }
    if let Some(Accrued { plan, through, amount, .. }) = &account.accrued {
        json["plan"] = plan.as_ref().map(ToString::to_string).into();
        json["accrued"] = amount.map(|amount| amount.to_string()).into();
        json["accrued_through"] = through.to_string().into();
    }
    json
}
