//! The receipt of an update, as text and as JSON.

use lockstep_client::{Kind, Posting, Receipt, Rejection, Update};
use serde_json::{Map, Value};

use super::outcome::add_outcome;
use super::text::counted;

pub(crate) fn applied_text(update: &Update, receipt: &Receipt) -> String {
    let (state, verb) =
        if receipt.repeated { ("already applied", "had") } else { ("applied", "has") };
    let dated = update.date().map(|date| format!(", dated {date}")).unwrap_or_default();
    let mut text = format!("{state}: {}{dated} ({})", update.operation, index_and_id(receipt));
    let is_summary = update.operation.kind() == Kind::InterestRun || receipt.omitted_postings > 0;
    let closing_balances = Posting::closing_balances(&receipt.postings);
    for (Posting { account, amount, balance, currency, .. }, closing) in
        receipt.postings.iter().zip(closing_balances)
    {
        match (account.is_counter_account(), is_summary) {
            _ if closing.is_some() => {}
            (false, false) => text += &format!("\n{account} {verb} {balance} {currency}"),
            (true, true) => text += &format!("\n{account} changed by {amount} {currency}"),
            _ => {}
        }
    }
    if is_summary {
        let own = receipt.postings.iter().filter(|it| it.account.is_counter_account()).count();
        let others = (receipt.postings.len() - own) as u64 + receipt.omitted_postings;
        text += &format!("\n{} changed", counted(others, "other account"));
    }
    text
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
