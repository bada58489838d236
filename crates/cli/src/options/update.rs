//! The flags of every command that submits an update.

use clap::Args;
use lockstep_client::{Date, Invalid, Operation, Update, new_id};

use super::FenceOptions;

#[derive(Args)]
pub(crate) struct UpdateOptions {
    /// The idempotency key: an id takes effect once [default: a new one]
    #[arg(long, value_name = "KEY")]
    id: Option<String>,
    /// A note to keep with the update
    #[arg(long, value_name = "TEXT")]
    memo: Option<String>,
    #[command(flatten)]
    fencing: FenceOptions,
    #[arg(skip)]
    date: Option<Date>,
}

/// The flags of an update that posts.
#[derive(Args)]
pub(crate) struct PostingOptions {
    /// The value date, such as 2024-01-15, from which it earns interest [default: today]
    #[arg(long)]
    date: Option<Date>,
    #[command(flatten)]
    options: UpdateOptions,
}

impl From<PostingOptions> for UpdateOptions {
    fn from(PostingOptions { date, options }: PostingOptions) -> Self {
        Self { date, ..options }
    }
}

impl UpdateOptions {
    pub(crate) fn update(self, operation: Operation) -> Result<(Update, FenceOptions), Invalid> {
        let id = self.id.map_or_else(|| Ok(new_id()), |id| id.parse())?;
        let update = Update::new(id, operation).with_memo(self.memo.unwrap_or_default().parse()?);
        Ok((update.with_fence(self.fencing.fence).with_date(self.date)?, self.fencing))
    }
}
