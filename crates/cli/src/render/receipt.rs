//! The receipt of an update, as text and as JSON.

use lockstep_client::{Kind, Posting, Receipt, Rejection, Update};
use serde_json::{Map, Value};

use super::outcome::add_outcome;
use super::text::counted;

pub(crate) fn applied_text(update: &Update, receipt: &Receipt) -> String {
    let (state, verb) =
        if receipt.repeated { ("already applied", "had") } else { ("applied", "has") };
    let mut text = format!("{state}: {} ({})", update.summary(), index_and_id(receipt));
    let is_summary = update.operation.kind() == Kind::InterestRun || receipt.omitted_postings > 0;
    for (at, Posting { account, amount, balance, currency, .. }) in
        receipt.postings.iter().enumerate()
    {
        match (account.is_counter_account(), is_summary) {
            _ if receipt.postings[at + 1..].iter().any(|later| later.account == *account) => {}
            (false, false) => text += &format!("\n{account} {verb} {balance} {currency}"),
            (true, true) => text += &format!("\n{account} changed by {amount} {currency}"),
            _ => {}
        }
    }
    if update.operation.kind() == Kind::Sweep && receipt.postings.is_empty() {
        text += "\nThere was nothing to sweep.";
    }
    text.extend(holds_of_group(update).map(|id| format!("\nIt made hold {id}.")));
    if is_summary {
        let own = receipt.postings.iter().filter(|it| it.account.is_counter_account()).count();
        let others = (receipt.postings.len() - own) as u64 + receipt.omitted_postings;
        text += &format!("\n{} changed", counted(others, "other account"));
    }
    text
}

pub(crate) fn applied_json(update: &Update, receipt: &Receipt) -> Value {
    let (mut json, holds) = (json(receipt), Vec::from_iter(holds_of_group(update)));
    if !holds.is_empty() {
        json["hold_ids"] = holds.into();
    }
    json
}

fn holds_of_group(update: &Update) -> impl Iterator<Item = String> {
    let is_group = update.operation.kind() == Kind::Atomic;
    update.ids_of(Kind::Hold).filter(move |_| is_group).map(|id| id.to_string())
}

pub(crate) fn rejected_text(receipt: &Receipt, rejection: &Rejection) -> String {
    let index_and_id = index_and_id(receipt);
    let consequence = match receipt.repeated {
        _ if receipt.is_id_reused() => "This update has not been applied under that id, now or before. To try afresh, give a new one.".into(),
        true => format!(
            "Nothing changed: this id was used before ({index_and_id}). To try afresh, give a new one."
        ),
        false => format!("Nothing changed ({index_and_id})."),
    };
    format!("{rejection}\n{consequence}")
}

pub(super) fn index_and_id(receipt: &Receipt) -> String {
    format!("index {}, id {}", receipt.index, receipt.id)
}

pub(crate) fn json(receipt: &Receipt) -> Value {
    let mut json = Map::new();
    json.insert("id".into(), receipt.id.as_str().into());
    json.insert("index".into(), receipt.index.into());
    add_outcome(
        &mut json,
        receipt.rejection.as_ref(),
        (&receipt.postings, receipt.omitted_postings),
    );
    json.insert("repeated".into(), receipt.repeated.into());
    json.extend(receipt.is_id_reused().then(|| ("id_reused".into(), true.into())));
    json.into()
}
