//! What Lockstep is checked against. None of this is in the product.

mod model;

pub use model::{Action, Model};
