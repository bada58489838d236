//! The commands that submit one update.

mod command;

use lockstep_client::{Client, Decimal, Kind, Posting, Receipt, Rejection, Update};
use serde_json::{Map, Value, json};

pub(crate) use self::command::Command;
use crate::failure::Failure;
use crate::output::{Output, counted, shell_word};
use crate::signals::stop_signal;

impl Command {
    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let (update, fenced) = self.update()?;
        let client = fenced.bind(client.clone())?;
        let rerun = |state: &str| {
            let id = shell_word(update.id.as_str());
            format!(
                "The update {state} To find out without applying it twice, run it again with\n--id {id}"
            )
        };
        let interrupt = stop_signal()?;
        let answer = tokio::select! {
            answer = client.submit(&update) => answer.map_err(Failure::from),
            () = interrupt => Err(Failure::Unavailable("interrupted".into())),
        };
        let receipt =
            answer.map_err(|failure| failure.advise(|| rerun("may still be applied.")))?;
        let place = format!("index {}, id {}", receipt.index, receipt.id);
        match &receipt.rejection {
            None => output
                .either(receipt_json(&receipt), describe(&update, &receipt, &place))
                .map_err(|failure| failure.advise(|| rerun("has a result."))),
            Some(rejection) => {
                if output.is_json {
                    // The exit status has to say "refused" even if nobody reads this.
                    let _ = output.line(receipt_json(&receipt));
                }
                let upshot = match receipt.repeated {
                    _ if receipt.is_id_reused() => "This update has not been applied under that id, now or before. To try afresh, give a new one.".into(),
                    true => format!(
                        "Nothing changed: this id was used before ({place}). To try afresh, give a new one."
                    ),
                    false => format!("Nothing changed ({place})."),
                };
                Err(Failure::Refused(format!("{rejection}\n{upshot}")))
            }
        }
    }
}

fn describe(update: &Update, receipt: &Receipt, place: &str) -> String {
    let (state, verb) =
        if receipt.repeated { ("already applied", "had") } else { ("applied", "has") };
    let mut text = format!("{state}: {} ({place})", update.operation);
    let is_run = update.operation.kind() == Kind::InterestRun || receipt.omitted_postings > 0;
    let closing_balances = Posting::closing_balances(&receipt.postings);
    for (Posting { account, amount, balance, currency, .. }, closing) in
        receipt.postings.iter().zip(closing_balances)
    {
        match (account.is_counter_account(), is_run) {
            _ if closing.is_some() => {}
            (false, false) => text += &format!("\n{account} {verb} {balance} {currency}"),
            (true, true) => text += &format!("\n{account} changed by {amount} {currency}"),
            _ => {}
        }
    }
    if is_run {
        let own = receipt.postings.iter().filter(|it| it.account.is_counter_account()).count();
        let others = (receipt.postings.len() - own) as u64 + receipt.omitted_postings;
        text += &format!("\n{} changed", counted(others, "other account"));
    }
    text
}

fn receipt_json(receipt: &Receipt) -> Value {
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

/// Adds the fields that receipts and log lines share.
pub(crate) fn add_outcome(
    json: &mut Map<String, Value>,
    rejection: Option<&Rejection>,
    (postings, omitted): (&[Posting], u64),
) {
    json.insert("outcome".into(), outcome(rejection).into());
    if let Some(rejection) = rejection {
        json.insert("reason".into(), rejection.reason.as_str().into());
        json.insert("message".into(), rejection.message.as_str().into());
    }
    let posting = |(posting, closing): (&Posting, Option<Decimal>)| {
        let mut json = json!({
            "account": posting.account.as_str(),
            "currency": posting.currency.as_str(),
            "amount": posting.amount.to_string(),
            "balance": posting.balance.to_string(),
        });
        if let Some(closing) = closing {
            json["closing_balance"] = closing.to_string().into();
        }
        json
    };
    let postings = postings.iter().zip(Posting::closing_balances(postings));
    json.insert("postings".into(), postings.map(posting).collect());
    if omitted > 0 {
        json.insert("omitted_postings".into(), omitted.into());
    }
}

pub(crate) fn outcome(rejection: Option<&Rejection>) -> &'static str {
    if rejection.is_some() { "rejected" } else { "applied" }
}
