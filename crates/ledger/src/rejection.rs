//! The reasons for which the ledger rejects an operation.

use serde::{Deserialize, Serialize};

use crate::{
    AccountName, Currency, CurrencyCode, Date, Decimal, Fence, Freeze, Kind, LockName, MAX_LEGS,
    MAX_TAGS, Overdraft, Period, PlanName, Scope, Selection, UpdateId,
};

/// Why the ledger, as it stood, could not take an operation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    /// The account was never opened.
    #[error("there is no account {0}")]
    NoSuchAccount(AccountName),
    /// The account is open already.
    #[error("account {0} exists already")]
    AccountExists(AccountName),
    /// The account would go beyond its overdraft.
    #[error("insufficient funds: {account} has {available} {currency} available{}", on_top(.overdraft))]
    InsufficientFunds {
        /// Who was to pay.
        account: AccountName,
        /// Its balance less what is held.
        available: Decimal,
        /// Its currency.
        currency: CurrencyCode,
        /// How far below zero it may go.
        overdraft: Box<Overdraft>,
    },
    /// Two currencies meet in one operation.
    #[error("the currencies differ: {0} and {1}")]
    CurrencyMismatch(CurrencyCode, CurrencyCode),
    /// The ledger already keeps this unit with another scale.
    #[error("this ledger keeps {0} with a scale of {scale}", scale = .0.scale())]
    ScaleMismatch(Currency),
    /// The amount is finer than its currency.
    #[error("too many decimal places: {0} has {scale}", scale = .0.scale())]
    TooManyPlaces(Currency),
    /// An amount or a balance would not fit in 128 bits.
    #[error("an amount or a balance would be too large")]
    Overflow,
    /// The operation names one account twice, or one of the ledger's own.
    #[error("account {0} cannot be used in this way")]
    AccountNotAllowed(AccountName),
    /// The account has been closed.
    #[error("account {0} is closed")]
    AccountClosed(AccountName),
    /// The account has a balance, or is in an open hold.
    #[error("account {0} has a balance, or is in an open hold")]
    AccountNotEmpty(AccountName),
    /// The account is already beyond the limit that it was to get.
    #[error("account {0} already uses more than that overdraft")]
    OverdraftInUse(AccountName),
    /// A transaction's postings do not cancel.
    #[error("the postings in {0} do not sum to zero")]
    Unbalanced(CurrencyCode),
    /// No hold with this id is open.
    #[error("{0} is no open hold: it was never granted, or is captured, released or expired")]
    NoOpenHold(UpdateId),
    /// A capture is of more than is held.
    #[error("the hold is for only {0} {1}")]
    ExceedsHold(Decimal, CurrencyCode),
    /// No update with this id has moved money.
    #[error("there is nothing to reverse: no update with the id {0} has posted anything")]
    NothingToReverse(UpdateId),
    /// The update has been reversed.
    #[error("{0} has been reversed already")]
    AlreadyReversed(UpdateId),
    /// An earlier interest run for the period may have paid some of the accounts.
    #[error("interest for {0} has been paid already on {1}")]
    PeriodPaid(Period, Selection),
    /// An interest run finds no open account.
    #[error("the selection is empty: {0}")]
    NoneSelected(Selection),
    /// The grant with the update's fencing token is over, or was never made.
    #[error("fence {0} holds no lock: it was released, its lease ran out, or it was never granted")]
    FencedOut(Fence),
    /// No request with this id holds a lock or waits for one.
    #[error(
        "{0} is no request for a lock: it was released, its lease ran out, or it was never made"
    )]
    NoLockRequest(UpdateId),
    /// Too many requests are waiting.
    #[error("too many requests are waiting for lock {0}, or for locks in all")]
    LockQueueFull(LockName),
    /// A renewal was ordered before the lapse.
    #[error("the lease of {0} was renewed in time")]
    LeaseRenewed(UpdateId),
    /// The first date is in the closed period, which ends with the second.
    #[error("{0} is in a closed period: all days through {1} are closed")]
    PeriodClosed(Date, Date),
    /// The first date is today or later. The second is today.
    #[error("{0} has not ended: today is {1} in the ledger's time zone")]
    DayNotEnded(Date, Date),
    /// The plan was never given terms.
    #[error("there is no plan {0}")]
    NoSuchPlan(PlanName),
    /// The account to be closed is owed interest or owes some, or was last accrued too long ago to tell.
    #[error(
        "account {0} has interest that is not settled: accrue its plans through yesterday and \
         empty it; if it has postings with future dates, unenrol it too"
    )]
    InterestUnsettled(AccountName),
    /// The update is a page of an accrual.
    #[error(
        "{0} is an accrual, which cannot be reversed: correct the terms or the entries, and accrue again"
    )]
    NotReversible(UpdateId),
    /// The plan has as many terms as it may.
    #[error("plan {0} has too many terms: move its accounts to a new plan")]
    TooManyTerms(PlanName),
    /// The account has as many enrolments as it may, or the plan or the ledger has as many prefixes.
    #[error("there is no room for another enrolment of {0}")]
    TooManyEnrolments(Scope),
    /// The account is frozen for this side.
    #[error("account {0} is frozen for {1}")]
    AccountFrozen(AccountName, Freeze),
    /// The account would go above this ceiling.
    #[error("account {0} would go above its ceiling of {1} {2}")]
    AboveCeiling(AccountName, Decimal, CurrencyCode),
    /// The account to be reopened is open.
    #[error("account {0} is not closed")]
    AccountNotClosed(AccountName),
    /// The account would have more than [`MAX_TAGS`].
    #[error("account {0} would have more than {MAX_TAGS} tags")]
    TooManyTags(AccountName),
    /// An adjustment that gave the hold a new end was ordered before the expiry.
    #[error("hold {0} was given a new end in time")]
    HoldAdjusted(UpdateId),
    /// No update with this id has paid from one account to others.
    #[error(
        "there is nothing to refund: {0} is unknown, was rejected, is a hold or interest, or does not \
         have exactly one payer"
    )]
    NotRefundable(UpdateId),
    /// A refund is of more than this, which is what earlier refunds have left of the payment.
    #[error("only {0} {1} of the payment is left to refund")]
    ExceedsPayment(Decimal, CurrencyCode),
    /// The update to be reversed has had a refund.
    #[error("{0} has been refunded, and so cannot be reversed")]
    AlreadyRefunded(UpdateId),
    /// The step would take its group beyond a limit.
    #[error("a group makes at most {MAX_LEGS} postings, and reverses no interest run")]
    GroupTooLarge,
    /// A step of a group was rejected, and so was the whole group. Its reason is that of the cause.
    #[error("step {step} ({kind}): {cause}")]
    InStep {
        /// Which step it is, from 1.
        step: u32,
        /// The step's kind.
        kind: Kind,
        /// Why the step was rejected.
        cause: Box<Rejection>,
    },
}

fn on_top(overdraft: &Overdraft) -> String {
    let limit = overdraft.limit().filter(|limit| limit.units() > 0);
    limit.map(|limit| format!(", and an overdraft of {limit}")).unwrap_or_default()
}

impl Rejection {
    /// A name for the cause that programs can rely on.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::NoSuchAccount(_) => "NO_SUCH_ACCOUNT",
            Self::AccountExists(_) => "ACCOUNT_EXISTS",
            Self::InsufficientFunds { .. } => "INSUFFICIENT_FUNDS",
            Self::CurrencyMismatch(..) => "CURRENCY_MISMATCH",
            Self::ScaleMismatch(_) => "SCALE_MISMATCH",
            Self::TooManyPlaces(_) => "TOO_MANY_PLACES",
            Self::Overflow => "OVERFLOW",
            Self::AccountNotAllowed(_) => "ACCOUNT_NOT_ALLOWED",
            Self::AccountClosed(_) => "ACCOUNT_CLOSED",
            Self::AccountNotEmpty(_) => "ACCOUNT_NOT_EMPTY",
            Self::OverdraftInUse(_) => "OVERDRAFT_IN_USE",
            Self::Unbalanced(_) => "UNBALANCED",
            Self::NoOpenHold(_) => "NO_OPEN_HOLD",
            Self::ExceedsHold(..) => "EXCEEDS_HOLD",
            Self::NothingToReverse(_) => "NOTHING_TO_REVERSE",
            Self::AlreadyReversed(_) => "ALREADY_REVERSED",
            Self::PeriodPaid(..) => "PERIOD_PAID",
            Self::NoneSelected(_) => "NONE_SELECTED",
            Self::FencedOut(_) => "FENCED_OUT",
            Self::NoLockRequest(_) => "NO_LOCK_REQUEST",
            Self::LockQueueFull(_) => "LOCK_QUEUE_FULL",
            Self::LeaseRenewed(_) => "LEASE_RENEWED",
            Self::PeriodClosed(..) => "PERIOD_CLOSED",
            Self::DayNotEnded(..) => "DAY_NOT_ENDED",
            Self::NoSuchPlan(_) => "NO_SUCH_PLAN",
            Self::InterestUnsettled(_) => "INTEREST_UNSETTLED",
            Self::NotReversible(_) => "NOT_REVERSIBLE",
            Self::TooManyTerms(_) => "TOO_MANY_TERMS",
            Self::TooManyEnrolments(_) => "TOO_MANY_ENROLMENTS",
            Self::AccountFrozen(..) => "ACCOUNT_FROZEN",
            Self::AboveCeiling(..) => "ABOVE_CEILING",
            Self::AccountNotClosed(_) => "ACCOUNT_NOT_CLOSED",
            Self::TooManyTags(_) => "TOO_MANY_TAGS",
            Self::HoldAdjusted(_) => "HOLD_ADJUSTED",
            Self::NotRefundable(_) => "NOT_REFUNDABLE",
            Self::ExceedsPayment(..) => "EXCEEDS_PAYMENT",
            Self::AlreadyRefunded(_) => "ALREADY_REFUNDED",
            Self::GroupTooLarge => "GROUP_TOO_LARGE",
            Self::InStep { cause, .. } => cause.reason(),
        }
    }
}
