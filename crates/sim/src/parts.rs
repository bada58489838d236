//! The parts of a simulation's state. None of them knows the [world](crate::world) that has them
//! all.

pub(crate) mod causality;
pub(crate) mod clients;
pub(crate) mod clocks;
pub(crate) mod conditions;
pub(crate) mod event;
pub(crate) mod losses;
pub(crate) mod memory;
pub(crate) mod network;
pub(crate) mod node;
pub(crate) mod observer;
pub(crate) mod register;
pub(crate) mod setup;
