//! From an entry's JSON, as `log --json` writes it, back to its update.

use std::str::FromStr;
use std::time::Duration;

use lockstep_client::{
    Amount, Currency, GroupStep, Invalid, Kind, Leg, Operation, Part, Scope, Selection, Tag, Tags,
    Terms, Tier, Update,
};
use serde_json::Value;

/// How long a hold with an end lasts while the import runs.
pub(super) const LONG: Duration = Duration::from_hours(24 * 365);
pub(super) const SHORT: Duration = Duration::from_millis(1);
/// A lock and its fencing tokens mean nothing in another ledger.
const LOCKS: [&str; 4] = ["lock", "renew", "unlock", "lapse"];

/// The update on its value date. There is none if it is only about locks.
pub(super) fn read(json: &Value) -> Result<Option<Update>, Invalid> {
    if parts(json).next().is_none() {
        return Ok(None);
    }
    let (fields, operation) = (Fields(json), operation(Fields(json))?);
    let date =
        Some(fields.text("date")).filter(|date| !date.is_empty() && operation.kind().takes_date());
    let update = Update::new(fields.parsed("id")?, operation).with_memo(fields.parsed("memo")?);
    let update = update.with_date(date.map(str::parse).transpose()?)?;
    update.with_force(json["force"] == true)?.with_tags(fields.tags("tags")?).map(Some)
}

/// The JSON of each step of a group, or else of the update itself, but for those about locks.
pub(super) fn parts(json: &Value) -> impl Iterator<Item = &Value> {
    let parts = json["steps"].as_array().map_or(std::slice::from_ref(json), Vec::as_slice);
    parts.iter().filter(|part| !LOCKS.contains(&Fields(part).text("kind")))
}

fn operation(fields: Fields) -> Result<Operation, Invalid> {
    let text = |key| fields.text(key);
    let given = |key| Some(text(key)).filter(|text| !text.is_empty());
    let amount = || Amount::parse(text("amount"), text("currency"));
    let any_amount = || given("amount").map(|_| amount()).transpose();
    let (account, hold) = (text("account"), text("hold"));
    let lifetime = fields.0.get("expires_in_ms").map(|_| LONG);
    let scope =
        || fields.0["prefix"].as_str().map_or_else(|| Scope::of_account(account), Scope::of_prefix);
    match fields.parsed("kind")? {
        Kind::Open => {
            let scale = fields.0["scale"]
                .as_u64()
                .and_then(|scale| scale.try_into().ok())
                .unwrap_or(u32::MAX);
            Operation::open(
                account,
                Currency::with_scale(fields.parsed("currency")?, scale)?,
                text("overdraft"),
            )
        }
        Kind::Deposit => Operation::deposit(account, amount()?),
        Kind::Withdraw => Operation::withdraw(account, amount()?),
        Kind::Transfer => Operation::transfer(account, text("to"), amount()?),
        Kind::Interest => Operation::interest(account, fields.parsed("rate")?),
        Kind::Transact => Operation::transact(fields.list("legs", |it| {
            Leg::new(it.text("account"), it.text("amount"), it.text("currency"))
        })?),
        Kind::Hold => Operation::hold(account, given("to"), amount()?, lifetime),
        Kind::Capture => Operation::capture(hold, any_amount()?),
        Kind::CapturePart => Operation::capture_part(hold, amount()?),
        Kind::Adjust => Operation::adjust(hold, any_amount()?, lifetime),
        Kind::Release => Operation::release(hold),
        Kind::Expire => Operation::expire(hold),
        Kind::Reverse => Operation::reverse(text("of")),
        Kind::Refund => Operation::refund(text("of"), amount()?),
        Kind::InterestRun => Operation::interest_run(
            text("period"),
            Selection::new(text("currency"), text("prefix"))?,
            fields.parsed("rate")?,
        ),
        Kind::Overdraft => Operation::overdraft(account, text("overdraft")),
        Kind::Ceiling => Operation::ceiling(account, text("ceiling")),
        Kind::Close => Operation::close(account),
        Kind::Reopen => Operation::reopen(account),
        Kind::Freeze => Operation::freeze(account, fields.parsed("side")?),
        Kind::Unfreeze => Operation::unfreeze(account),
        Kind::Tag => Operation::tag(account, fields.tags("changes")?),
        Kind::Sweep => Operation::sweep(account, text("to"), text("leave")),
        Kind::Split => Operation::split(
            account,
            amount()?,
            fields.list("parts", |it| Part::new(it.text("account"), it.parsed("share")?))?,
        ),
        Kind::Plan => Operation::plan(text("plan"), fields.parsed("from")?, terms(fields)?),
        Kind::Enrol => Operation::enrol(text("plan"), fields.parsed("from")?, scope()?),
        Kind::Unenrol => Ok(Operation::unenrol(fields.parsed("from")?, scope()?)),
        Kind::Accrue => Operation::accrue(text("plan"), fields.parsed("through")?, given("after")),
        Kind::ClosePeriod => Ok(Operation::close_period(fields.parsed("through")?)),
        Kind::TimeZone => Operation::time_zone(text("zone")),
        Kind::Atomic if fields.0["steps"].is_array() => {
            let step =
                |json| GroupStep::from(operation(Fields(json))?).with_force(json["force"] == true);
            Operation::atomic(parts(fields.0).map(step).collect::<Result<Vec<_>, _>>()?)
        }
        _ => Err(Invalid::new("kind", text("kind"), "cannot be imported")),
    }
}

fn terms(fields: Fields) -> Result<Terms, Invalid> {
    let tiers = fields.list("tiers", |tier| Tier::new(tier.text("above"), tier.text("rate")))?;
    let terms = Terms::new(fields.parsed("rate")?)?
        .with_overdraft_rate(fields.parsed("overdraft_rate")?)?;
    let terms = terms
        .with_day_count(fields.parsed("day_count")?)
        .with_compounding(fields.parsed("compounding")?);
    terms.with_tiers(tiers, fields.0["banded"] == true)
}

#[derive(Clone, Copy)]
struct Fields<'a>(&'a Value);

impl<'a> Fields<'a> {
    fn text(self, key: &str) -> &'a str {
        self.0[key].as_str().unwrap_or_default()
    }

    fn parsed<T: FromStr<Err = Invalid>>(self, key: &'static str) -> Result<T, Invalid> {
        self.text(key).parse().map_err(|error: Invalid| error.in_field(key))
    }

    fn list<T>(
        self,
        key: &str,
        item: impl Fn(Self) -> Result<T, Invalid>,
    ) -> Result<Vec<T>, Invalid> {
        self.0[key].as_array().into_iter().flatten().map(|json| item(Self(json))).collect()
    }

    fn tags(self, key: &str) -> Result<Tags, Invalid> {
        let tags = self.0[key].as_object().into_iter().flatten();
        let tags = tags.map(|(key, value)| Tag::new(key, value.as_str().unwrap_or_default()));
        tags.collect::<Result<Vec<_>, _>>()?.try_into()
    }
}
