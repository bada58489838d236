//! The updates of a request, from their check to their receipts.

use lockstep_ledger::{Invalid, InvalidTransfer, Operation, PackedTransfers, Update, UpdateList};
use lockstep_proto::pb;
use lockstep_replica::{Detail, Receipt, Receipts, Submission, is_known_zone};

use super::error::invalid;
use super::{Admission, Error, Reservation, Resource, Usage, new_names, render, request_limits};
use crate::engine::{Engine, FutureAnswer, Refusal, Series, SubmitPermit};
use crate::security::ClientRole;

/// The updates of one or more requests, checked.
pub(super) struct Checked {
    pub(super) updates: UpdateList,
    pub(super) detail: Detail,
    form: AnswerForm,
}

/// What the answers need, besides the receipts.
enum AnswerForm {
    /// The id of each update, and how many updates each request has.
    Listed {
        ids: Vec<String>,
        counts: Vec<usize>,
    },
    Packed(Box<PackedTransfers>),
}

/// A submission that the engine has been given.
pub(super) struct Submitted {
    form: AnswerForm,
    answer: FutureAnswer<Receipts>,
}

impl Checked {
    pub(super) fn of_one(update: pb::Update, omit_postings: bool) -> Result<Self, Error> {
        let checked = check(&update).map_err(|error| invalid(&error, None))?;
        Ok(Self::listed(vec![update.id], vec![checked], omit_postings))
    }

    pub(super) fn of_many(
        mut updates: Vec<pb::Update>,
        omit_postings: bool,
    ) -> Result<Self, Error> {
        let (mut ids, mut checked) =
            (Vec::with_capacity(updates.len()), Vec::with_capacity(updates.len()));
        for (at, update) in updates.iter_mut().enumerate() {
            checked.push(check(update).map_err(|error| invalid(&error, Some(at)))?);
            ids.push(std::mem::take(&mut update.id));
        }
        Ok(Self::listed(ids, checked, omit_postings))
    }

    pub(super) fn of_packed(packed: pb::PackedTransfers) -> Result<Self, Error> {
        request_limits::check_updates(packed.amounts.len())?;
        let explain = |error: InvalidTransfer| Error {
            message: error.to_string(),
            ..invalid(&error.cause, error.position)
        };
        let packed = PackedTransfers::try_from(packed).map_err(explain)?;
        Ok(Self {
            updates: packed.clone().into(),
            detail: Detail::Brief,
            form: AnswerForm::Packed(packed.into()),
        })
    }

    pub(super) fn of_stream(request: pb::SubmitStreamRequest) -> Result<Self, Error> {
        match request.packed {
            None => Self::of_many(request.updates, request.omit_postings),
            Some(packed) if request.updates.is_empty() => Self::of_packed(*packed),
            Some(_) => Err(Error::in_field(
                "packed",
                "a request may have updates or packed transfers, not both".into(),
            )),
        }
    }

    fn listed(ids: Vec<String>, updates: Vec<Update>, omit_postings: bool) -> Self {
        let detail = if omit_postings { Detail::Brief } else { Detail::Postings };
        let form = AnswerForm::Listed { counts: vec![ids.len()], ids };
        Self { updates: UpdateList::Listed(updates), detail, form }
    }

    /// Adds the updates of the next request. Neither may be packed.
    pub(super) fn merge(&mut self, next: Self) {
        if let (UpdateList::Listed(all), AnswerForm::Listed { ids, counts }) =
            (&mut self.updates, &mut self.form)
            && let AnswerForm::Listed { ids: more, counts: more_counts } = next.form
        {
            all.extend(next.updates.into_vec());
            ids.extend(more);
            counts.extend(more_counts);
        }
    }

    pub(super) fn reserve_receipts(&self, usage: &Usage) -> Result<Reservation, Error> {
        let packed = self.updates.len() - self.updates.listed().len();
        let bytes = Receipt::most_bytes_for(self.updates.listed()) + packed * size_of::<Receipt>();
        usage.reserve(Resource::UpdateBytes, bytes)
    }

    /// How many updates it counts as. That is at least the number of its requests, so that empty
    /// requests count too.
    pub(super) fn count(&self) -> u32 {
        let requests =
            if let AnswerForm::Listed { counts, .. } = &self.form { counts.len() } else { 1 };
        self.updates.len().max(requests) as u32
    }

    /// Whether it may go to the engine together with other requests. It must have nothing to
    /// [check](Self::check). It must have no costly update either, because merged requests share one
    /// limit on postings.
    pub(super) fn may_be_merged(&self) -> bool {
        let is_plain = |update: &Update| {
            !update.operation.may_be_costly()
                && !update.uses_force()
                && new_names::objection(update).is_none()
        };
        matches!(&self.updates, UpdateList::Listed(all) if all.iter().all(is_plain))
    }

    /// Checks what takes more than the updates themselves: the caller's role, and the new names.
    pub(super) async fn check(&self, engine: &Engine, admission: &Admission) -> Result<(), Error> {
        if self.updates.listed().iter().any(Update::uses_force) {
            let explain = |error: Error| Error {
                message: format!("an update is forced, but {}", error.message),
                ..error
            };
            admission.require(ClientRole::Admin).map_err(explain)?;
        }
        new_names::check(engine, self.updates.listed()).await
    }

    /// Hands the updates to the engine. Plain transfers are packed first, which spares every replica's engine.
    pub(super) async fn submit(
        self,
        (engine, admission): (&Engine, &Admission),
        permit: SubmitPermit,
        series: Series,
    ) -> Result<Submitted, Refusal> {
        let may_pack = engine.charter().version().has_packed_transfers();
        let packed = may_pack.then(|| UpdateList::pack(self.updates.listed())).flatten();
        let updates = packed.map_or(self.updates, Into::into);
        let submission = Submission::new(updates, self.detail, admission.client_name());
        Ok(Submitted { form: self.form, answer: engine.submit(submission, permit, series).await? })
    }
}

impl Submitted {
    /// Waits for the receipts, and gives the answer to each request.
    pub(super) async fn answers(self) -> Result<Vec<pb::SubmitStreamResponse>, Refusal> {
        let receipts = self.answer.get().await?;
        Ok(match self.form {
            AnswerForm::Packed(transfers) => {
                let packed = Some(render::packed_receipt(&transfers, &receipts).into());
                vec![pb::SubmitStreamResponse { receipts: Vec::new(), packed }]
            }
            AnswerForm::Listed { ids, counts } => {
                let mut all = render::receipts(ids, &receipts);
                let answer = |count| {
                    let mut receipts = Vec::with_capacity(count);
                    receipts.extend(all.by_ref().take(count));
                    pb::SubmitStreamResponse { receipts, packed: None }
                };
                counts.into_iter().map(answer).collect()
            }
        })
    }
}

/// Converts a client's update. A client's update must pass more checks than an entry of the log.
fn check(update: &pb::Update) -> Result<Update, Invalid> {
    let update = Update::try_from(update)?;
    update.check_from_client()?;
    for part in update.operation.parts() {
        if let Operation::TimeZone { zone, .. } = part
            && !is_known_zone(zone)
        {
            let problem =
                "is no time zone: give a name from the IANA database, such as Europe/Prague";
            return Err(Invalid::new("zone", zone.as_str(), problem));
        }
    }
    Ok(update)
}
