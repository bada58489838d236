//! A ledger of many accounts, and interest runs over them.

use std::ops::Range;

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::{Client, Currency, Operation, Selection, Update};

pub(crate) fn update(id: String, operation: Operation) -> Update {
    Update::new(id.parse().unwrap(), operation)
}

/// Opens `a0`, `a1` and so on, with 1,000.00 in each.
pub(crate) async fn open_funded(client: &Client, accounts: usize) {
    let open_and_fund = |number| {
        let (name, usd) = (format!("a{number}"), Currency::new("USD", None).unwrap());
        let deposit = Operation::deposit(&name, "1000".parse().unwrap()).unwrap();
        let open = Operation::open(&name, usd, "").unwrap();
        stream::iter([
            update(format!("open-{name}"), open),
            update(format!("fund-{name}"), deposit),
        ])
    };
    let receipts = client.submit_stream(stream::iter(0..accounts).flat_map(open_and_fund));
    let applied = receipts.try_filter(|it| std::future::ready(it.rejection.is_none()));
    assert_eq!(applied.map(Result::unwrap).count().await, 2 * accounts);
}

/// Interest runs of 0.1% on all accounts, each for a period of its own, with the ids `run-N`.
pub(crate) fn runs(periods: Range<usize>) -> Vec<Update> {
    let run = |period: usize| {
        let (all, rate) = (Selection::new("USD", "").unwrap(), "0.1%".parse().unwrap());
        let run = Operation::interest_run(&period.to_string(), all, rate).unwrap();
        update(format!("run-{period}"), run)
    };
    periods.map(run).collect()
}
