//! The flags of every command that submits an update.

use clap::Args;
use lockstep_client::{Date, Invalid, Operation, Tag, Update, new_id};

use super::FenceOptions;

#[derive(Args)]
pub(crate) struct UpdateOptions {
    /// The idempotency key: an id takes effect once [default: a new one]
    #[arg(long, value_name = "KEY")]
    id: Option<String>,
    /// A note to keep with the update
    #[arg(long, value_name = "TEXT")]
    memo: Option<String>,
    /// A tag by which `log --tag` finds the update. It may be given up to 16 times
    #[arg(long, value_name = "KEY=VALUE")]
    tag: Vec<Tag>,
    #[command(flatten)]
    fencing: FenceOptions,
    #[arg(skip)]
    date: Option<Date>,
    #[arg(skip)]
    force: bool,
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

/// The flags of an update that a limit can stop.
#[derive(Args)]
pub(crate) struct PaymentOptions {
    /// Post past an overdraft, a freeze, a ceiling, or a hold's amount or end. It needs the role admin
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    options: PostingOptions,
}

impl From<PaymentOptions> for UpdateOptions {
    fn from(PaymentOptions { force, options }: PaymentOptions) -> Self {
        Self { force, ..options.into() }
    }
}

impl UpdateOptions {
    /// Whether these flags of a step force it. All others belong to its `group`.
    pub(crate) fn force_of_step(&self, group: &Self) -> Result<bool, String> {
        // A fence from the environment is the same for both.
        let has_fence = self.fencing.fence.is_some() && self.fencing.fence != group.fencing.fence;
        let flags = [
            ("id", self.id.is_some()),
            ("memo", self.memo.is_some()),
            ("tag", !self.tag.is_empty()),
            ("date", self.date.is_some()),
            ("fence", has_fence),
        ];
        match flags.into_iter().find(|&(_, is_given)| is_given) {
            Some(("tag", _)) => {
                Err("--tag belongs to the whole group; to tag an account, add the step `tag`"
                    .into())
            }
            Some((flag, _)) => {
                Err(format!("--{flag} belongs to the whole group, outside the quotes"))
            }
            None => Ok(self.force),
        }
    }

    pub(crate) fn update(self, operation: Operation) -> Result<(Update, FenceOptions), Invalid> {
        let id = self.id.map_or_else(|| Ok(new_id()), |id| id.parse())?;
        let update = Update::new(id, operation).with_memo(self.memo.unwrap_or_default().parse()?);
        let update =
            update.with_date(self.date)?.with_force(self.force)?.with_tags(self.tag.try_into()?)?;
        Ok((update.with_fence(self.fencing.fence), self.fencing))
    }
}
