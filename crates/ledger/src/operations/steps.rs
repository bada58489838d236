//! The steps of a group.

use std::cell::Cell;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{Invalid, Kind, Operation, UpdateId};

/// The most steps that a group may have.
pub const MAX_STEPS: usize = 64;

/// One operation of a group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    operation: Operation,
    is_forced: bool,
}

impl Step {
    /// The same step, [forced](crate::Update::with_force) or not.
    pub fn with_force(self, is_forced: bool) -> Result<Self, Invalid> {
        self.operation.kind().check_force(is_forced)?;
        Ok(Self { is_forced, ..self })
    }

    /// What it does.
    pub fn operation(&self) -> &Operation {
        &self.operation
    }

    /// Whether it is forced, even if its group is not.
    pub fn is_forced(&self) -> bool {
        self.is_forced
    }

    pub(super) fn is_on_plan(&self) -> bool {
        match &self.operation {
            Operation::Enrol { accounts, .. } | Operation::Unenrol { accounts, .. } => {
                accounts.prefix().is_some()
            }
            other => other.kind() == Kind::Plan,
        }
    }

    pub(super) fn is_on_lock(&self) -> bool {
        matches!(self.operation.kind(), Kind::Lock | Kind::Renew | Kind::Unlock)
    }
}

impl From<Operation> for Step {
    fn from(operation: Operation) -> Self {
        Self { operation, is_forced: false }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.operation, if self.is_forced { ", forced" } else { "" })
    }
}

/// The steps of a group: from one to [`MAX_STEPS`], each of a kind that [may be one](Kind::may_be_step).
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Steps(Arc<[Step]>);

impl TryFrom<Vec<Step>> for Steps {
    type Error = Invalid;

    fn try_from(steps: Vec<Step>) -> Result<Self, Invalid> {
        if !(1..=MAX_STEPS).contains(&steps.len()) {
            let problem = format!("is not from 1 to {MAX_STEPS}");
            return Err(Invalid::new("steps", &steps.len().to_string(), problem));
        }
        match steps.iter().map(|step| step.operation.kind()).find(|kind| !kind.may_be_step()) {
            Some(kind) => Err(Invalid::new("steps", kind.as_str(), "cannot be a step of a group")),
            None => Ok(Self(steps.into())),
        }
    }
}

/// A group within a group is refused before it is read, since deep nesting would overflow the stack.
impl<'de> Deserialize<'de> for Steps {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        thread_local!(static IS_IN_GROUP: Cell<bool> = const { Cell::new(false) });
        if IS_IN_GROUP.replace(true) {
            return Err(D::Error::custom("a group is a step of a group"));
        }
        let steps = Vec::<Step>::deserialize(from);
        IS_IN_GROUP.set(false);
        steps?.try_into().map_err(D::Error::custom)
    }
}

impl Deref for Steps {
    type Target = [Step];

    fn deref(&self) -> &[Step] {
        &self.0
    }
}

impl Operation {
    /// Each of its [parts](Self::parts), with the id that it runs under if the update has `id`. That is `id`
    /// itself, but for a group's second and later hold or request for a lock.
    pub(crate) fn ids_of_parts<'a>(
        &'a self,
        id: &'a UpdateId,
    ) -> impl Iterator<Item = (&'a Self, Result<UpdateId, Invalid>)> {
        let (mut has_hold, mut has_request) = (false, false);
        self.parts().zip(1..).map(move |(part, number)| {
            let is_further = match part.kind() {
                Kind::Hold => std::mem::replace(&mut has_hold, true),
                Kind::Lock => std::mem::replace(&mut has_request, true),
                _ => false,
            };
            (part, if is_further { id.of_step(number) } else { Ok(id.clone()) })
        })
    }
}
