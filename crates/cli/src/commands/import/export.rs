//! Importing a ledger's own export into an empty ledger.

use std::time::{Duration, Instant};

use lockstep_client::{Client, Consistency, HoldState, UpdateId};
use tokio::time::sleep;

use super::{Import, NOTHING_DONE, nothing_done, progress_bar, report_checked};
use crate::failure::Failure;
use crate::import::counts::RowCounts;
use crate::import::export::Export;
use crate::options::Connection;
use crate::output::{Output, note};
use crate::render::text::counted;

/// How often a hold that is about to expire is looked at, and for how long.
const EXPIRY: (Duration, Duration) = (Duration::from_millis(20), Duration::from_secs(60));

impl Import {
    pub(super) async fn run_export(
        &self,
        export: &Export,
        connection: &Connection,
        output: Output,
    ) -> Result<(), Failure> {
        if self.again.is_some()
            || self.rejects.is_some()
            || self.earlier.is_some()
            || self.save_mapping.is_some()
        {
            return Err(self.refusal("this is an export, which takes none of --again, --earlier, --rejects and --save-mapping"));
        }
        if export.left_out > 0 {
            note(format_args!(
                "note: leaving out rejected updates and locks: {}",
                counted(export.left_out, "row")
            ));
        }
        if self.dry_run {
            return report_checked(export.updates, output);
        }
        let client = self.fencing.pin_history(connection.client()?)?;
        let applied = check_empty(&client, export).await.map_err(nothing_done)?;

        let (began, bar, mut counts) =
            (Instant::now(), progress_bar(export.updates), RowCounts::new(applied, false));
        let mut steps = export.steps();
        loop {
            // The updates are sent up to the next one after which a hold has to expire.
            let mut expiring = None;
            let some = std::iter::from_fn(|| {
                let step = expiring.is_none().then(|| steps.next())??;
                expiring.clone_from(&step.0.expiring);
                Some(step)
            });
            self.submit(&client, some, (&bar, &mut counts), |expected, receipt| {
                expected.check(receipt).map(|()| None).map_err(|difference| {
                    Failure::Refused(format!(
                        "{}: line {}: {difference}\nThe import has stopped, and this ledger differs from the export. Begin \
                         again with an empty one.",
                        self.file.display(),
                        expected.line
                    ))
                })
            })
            .await?;
            let Some(hold) = expiring else { break };
            await_expiry(&client, &hold).await?;
        }
        self.check_complete(&bar)?;
        drop(bar);
        end_holds(&client, export).await.map_err(|it| {
            it.advise(|| "Run the import again: no row takes effect twice.".into())
        })?;
        output.either(counts.json(), counts.text(began.elapsed()))
    }
}

/// Checks that the ledger is empty, or has only begun to import this export. Gives its last index.
async fn check_empty(client: &Client, export: &Export) -> Result<u64, Failure> {
    let page = client.entries(1, Consistency::default()).await?;
    let problem = match (page.entries.iter().find(|entry| entry.rejection.is_none()), &export.first)
    {
        (None, _) if page.next.is_none() => return Ok(page.applied),
        (Some(first), Some((id, time))) if first.id == *id && first.time != *time => {
            return Ok(page.applied);
        }
        (Some(first), Some((id, _))) if first.id == *id => {
            "this export was made from this very ledger"
        }
        _ => "an export can be imported only into an empty ledger, and this one has entries",
    };
    Err(Failure::Refused(format!("{problem}\n{NOTHING_DONE}")))
}

async fn await_expiry(client: &Client, hold: &UpdateId) -> Result<(), Failure> {
    let began = Instant::now();
    while began.elapsed() < EXPIRY.1 {
        let (_, fate) = client.look_up(hold, Consistency::default()).await?;
        if !fate
            .iter()
            .flat_map(|fate| &fate.holds)
            .any(|it| it.id == *hold && it.state == HoldState::Open)
        {
            return Ok(());
        }
        sleep(EXPIRY.0).await;
    }
    Err(Failure::Unavailable(format!(
        "hold {hold} has not expired. Run the import again: no row takes effect twice."
    )))
}

/// Gives the holds that are still open the ends that they have in the export.
async fn end_holds(client: &Client, export: &Export) -> Result<(), Failure> {
    let mut next = None::<String>;
    loop {
        let page = client.holds(None, next.as_deref(), Consistency::default()).await?;
        let ends = page.holds.iter().filter_map(|hold| export.ending(&hold.id).transpose());
        // If the import is repeated, the ids are in use, and the holds have their ends already.
        let _ = client.submit_batch(&ends.collect::<Result<Vec<_>, _>>()?).await?;
        let Some(token) = page.next else { return Ok(()) };
        next = Some(token);
    }
}
