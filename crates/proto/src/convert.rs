use lockstep_ledger::{
    Account, AccountName, Amount, Currency, Invalid, Operation, Posting, Update,
};

use crate::v1;
use crate::v1::update::Operation as Wire;

impl TryFrom<&v1::Update> for Update {
    type Error = Invalid;

    fn try_from(update: &v1::Update) -> Result<Self, Invalid> {
        let id = update.id.parse()?;
        let operation = match &update.operation {
            Some(Wire::Open(open)) => Operation::open(
                &open.account,
                Currency::new(&open.currency, open.scale)?,
                &open.overdraft,
            ),
            Some(Wire::Deposit(v1::Deposit { account, amount, currency })) => {
                Operation::deposit(account, Amount::parse(amount, currency)?)
            }
            Some(Wire::Withdraw(v1::Withdraw { account, amount, currency })) => {
                Operation::withdraw(account, Amount::parse(amount, currency)?)
            }
            Some(Wire::Transfer(v1::Transfer { account, to, amount, currency })) => {
                Operation::transfer(account, to, Amount::parse(amount, currency)?)
            }
            Some(Wire::Interest(interest)) => {
                Operation::interest(&interest.account, interest.rate.parse()?)
            }
            None => Err(Invalid::new("operation", "", "is missing, or is of a later release")),
        }?;
        Ok(Self::new(id, operation).with_memo(update.memo.parse()?))
    }
}

impl From<&Update> for v1::Update {
    fn from(update: &Update) -> Self {
        Self {
            id: update.id.as_str().into(),
            memo: update.memo.as_str().into(),
            operation: wire(&update.operation),
        }
    }
}

fn wire(operation: &Operation) -> Option<Wire> {
    let parts = |account: &AccountName, amount: &Amount| {
        let currency = amount.currency().map_or("", |code| code.as_str());
        (account.as_str().to_owned(), amount.value().to_string(), currency.to_owned())
    };
    Some(match operation {
        Operation::Open { account, currency, overdraft, .. } => Wire::Open(v1::Open {
            account: account.to_string(),
            currency: currency.to_string(),
            scale: Some(currency.scale().into()),
            overdraft: overdraft.to_string(),
        }),
        Operation::Deposit { account, amount, .. } => {
            let (account, amount, currency) = parts(account, amount);
            Wire::Deposit(v1::Deposit { account, amount, currency })
        }
        Operation::Withdraw { account, amount, .. } => {
            let (account, amount, currency) = parts(account, amount);
            Wire::Withdraw(v1::Withdraw { account, amount, currency })
        }
        Operation::Transfer { account, to, amount, .. } => {
            let (account, amount, currency) = parts(account, amount);
            Wire::Transfer(v1::Transfer { account, to: to.as_str().into(), amount, currency })
        }
        Operation::Interest { account, rate, .. } => {
            Wire::Interest(v1::Interest { account: account.to_string(), rate: rate.to_string() })
        }
        _ => return None,
    })
}

impl From<&Posting> for v1::Posting {
    fn from(posting: &Posting) -> Self {
        Self {
            account: posting.account.as_str().into(),
            currency: posting.currency.as_str().into(),
            amount: posting.amount.to_string(),
            balance: posting.balance.to_string(),
        }
    }
}

impl TryFrom<&v1::Posting> for Posting {
    type Error = Invalid;

    fn try_from(posting: &v1::Posting) -> Result<Self, Invalid> {
        let v1::Posting { account, currency, amount, balance } = posting;
        Ok(Self::new(account.parse()?, currency.parse()?, amount.parse()?, balance.parse()?))
    }
}

impl From<(&AccountName, &Account)> for v1::Account {
    fn from((name, account): (&AccountName, &Account)) -> Self {
        Self {
            account: name.to_string(),
            currency: account.currency().to_string(),
            balance: account.balance().to_string(),
            overdraft: account.overdraft().to_string(),
            scale: account.currency().scale().into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn any_operation() -> impl Strategy<Value = Wire> {
        let parts = ("[ab@]", "-?[0-9]{0,3}\\.?[0-9]{0,3}", "(USD|jpy|PTS|)");
        (0..5, parts, prop::option::of(0..4u32)).prop_map(
            |(kind, (account, amount, currency), scale)| match kind {
                0 => Wire::Open(v1::Open { account, currency, scale, overdraft: amount }),
                1 => Wire::Deposit(v1::Deposit { account, amount, currency }),
                2 => Wire::Withdraw(v1::Withdraw { account, amount, currency }),
                3 => Wire::Transfer(v1::Transfer { account, to: "b".into(), amount, currency }),
                _ => Wire::Interest(v1::Interest { account, rate: format!("{amount}%") }),
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_accepted_update_means_the_same_after_a_round_trip(operation in any_operation(), memo in ".{0,9}") {
            let sent = v1::Update { id: "id".into(), memo, operation: Some(operation) };
            if let Ok(update) = Update::try_from(&sent) {
                prop_assert_eq!(Update::try_from(&v1::Update::from(&update)), Ok(update));
            }
        }
    }
}
