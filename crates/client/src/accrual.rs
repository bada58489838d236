//! Running an accrual page by page, and working one out without running it.

use futures::Stream;
use lockstep_ledger::{AccrualLine, AccrualPage, Date, Invalid, Operation, Update, UpdateId};
use lockstep_proto::pb;

use crate::error::unless_too_old;
use crate::{Client, Consistency, Error, Receipt};

/// An id has 128 bytes, and a page's id ends with `#` and its number.
const MAX_FIRST_ID_BYTES: usize = 116;

/// What one page of an accrual would do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccrualPreview {
    /// Its value date, and where it ends.
    pub page: AccrualPage,
    /// What it would post. An account that would get nothing has no line.
    pub lines: Vec<AccrualLine>,
    /// The index of the last entry that it reflects.
    pub applied: u64,
}

impl Client {
    /// Submits `first`, which is an [`Operation::accrue`], and then each further page of that accrual.
    /// It gives each page's receipt, and ends after the last page or after one that is rejected.
    ///
    /// The later pages have the first one's id with `#2`, `#3` and so on after it. So with the same id, an
    /// accrual that was interrupted goes on where it stopped. With a new id it begins again, and still
    /// pays no day twice.
    pub fn accrue(
        &self,
        first: Update,
    ) -> impl Stream<Item = Result<Receipt, Error>> + Send + use<> {
        let client = self.clone();
        async_stream::try_stream! {
            check_first_page(&first)?;
            let mut page = first.clone();
            for number in 2u32.. {
                let receipt = client.submit(&page).await?;
                let next = receipt.accrual.as_ref().and_then(|page| page.next.clone());
                yield receipt;
                let (Operation::Accrue { after, .. }, Some(_)) = (&mut page.operation, &next) else { break };
                (*after, page.id) = (next, format!("{}#{number}", first.id).parse::<UpdateId>()?);
            }
        }
    }

    /// Works out one page of an accrual, and changes nothing. `after` is `None` for the first page, or else
    /// the `next` of the previous page. A page that would be rejected is [refused](crate::ErrorKind::Refused).
    pub async fn preview_accrual(
        &self,
        plan: &str,
        through: Date,
        after: Option<&str>,
        consistency: Consistency,
    ) -> Result<AccrualPreview, Error> {
        let request = || {
            let (through, after) = (through.to_string(), after.unwrap_or_default().into());
            let accrue = Some(pb::Accrue { plan: plan.into(), through, after });
            pb::PreviewAccrualRequest { accrue, consistency: consistency.to_wire() }
        };
        let pb::PreviewAccrualResponse { accrual, lines, applied } = self
            .call(request, |at, request| async {
                unless_too_old(at.ledger().preview_accrual(request).await)
            })
            .await?;
        let read = || {
            let lines = lines.iter().map(TryInto::try_into).collect::<Result<_, _>>()?;
            Ok::<_, Invalid>(AccrualPreview {
                page: (&accrual.unwrap_or_default()).try_into()?,
                lines,
                applied,
            })
        };
        read().map_err(Error::unexpected)
    }
}

fn check_first_page(Update { id, operation, .. }: &Update) -> Result<(), Invalid> {
    if !matches!(operation, Operation::Accrue { .. }) {
        return Err(Invalid::new("operation", operation.kind().as_str(), "is no accrual"));
    }
    if id.as_str().len() > MAX_FIRST_ID_BYTES {
        let problem =
            format!("is longer than the {MAX_FIRST_ID_BYTES} bytes that an accrual's id may have");
        return Err(Invalid::new("id", id.as_str(), problem));
    }
    Ok(())
}
