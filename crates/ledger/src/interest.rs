//! Plans, and the interest that accounts earn in them day by day.
//!
//! | Module | Has |
//! |---|---|
//! | `terms`, `conventions` | what a plan pays, and how it counts days and compounds |
//! | `plans`, `enrolment` | the plans, and which account is in which plan on which day |
//! | `walk` | the arithmetic, from one day to the next |
//! | `earnings`, `calculation` | what is kept between accruals, and the day at which the next one begins |
//! | `accrual`, `unposted`, `explanation` | the three uses of a calculation |
//!
//! Nothing is rewritten when the past changes. An accrual works out all that a plan owes an account,
//! and posts that less what it has posted before.

mod accrual;
mod calculation;
mod conventions;
mod earnings;
mod enrolment;
mod explanation;
mod plans;
mod terms;
mod unposted;
mod walk;

pub(crate) use self::accrual::Accrual;
pub use self::accrual::{AccrualLine, AccrualPage, Preview};
pub use self::conventions::{Compounding, DayCount};
pub(crate) use self::earnings::AccountInterest;
pub use self::enrolment::Scope;
pub use self::explanation::{Explanation, InterestSpan};
pub use self::plans::PlanTerms;
pub(crate) use self::plans::{PlanNumber, PlanSummary, Plans};
pub use self::terms::{MAX_TIERS, Terms, Tier};
pub use self::unposted::Accrued;
pub(crate) use self::unposted::Settlement;
pub(crate) use self::walk::Sums;
