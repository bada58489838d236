//! The engine: the thread that owns the replica, and the handle by which other tasks reach it.

mod answer;
mod clocks;
mod direct;
mod driver;
mod handle;
mod input;
mod jobs;
mod publisher;
mod submission;

pub(crate) use self::answer::{FutureAnswer, Refusal, short_of_disk};
pub(crate) use self::direct::DirectExecutor;
pub(crate) use self::driver::new;
pub(crate) use self::handle::{Engine, Freshness};
pub(crate) use self::submission::{Series, SubmitPermit};
