//! The simulator's main loop: real replicas, and events in simulated time.
//!
//! A simulation begins with a *storm* of faults under load. Then comes a *calm*, in which everything
//! must finish. Every choice comes from the seed, so a seed replays exactly.

use std::collections::{BTreeMap, BTreeSet};

use crate::Control;
use crate::parts::event::Event;
use crate::parts::node::Input;
use crate::parts::observer::Checked;
use crate::parts::setup::TICK;
use crate::world::{STORM, World};

/// The longest that the calm may last, in milliseconds.
const CALM: u64 = 60_000;
/// This many milliseconds after the storm, a cluster that can recover by itself has done so.
const STUCK: u64 = 14_000;

/// What happened in a simulation that broke no guarantee.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// A hash of every message that was sent, and of when it was sent.
    pub fingerprint: [u8; 32],
    /// How often each notable thing happened.
    pub tally: BTreeMap<&'static str, u64>,
}

/// Simulates one seed, and says which guarantee was broken, if any. `is_verbose` prints each event.
pub fn simulate(seed: u64, control: Option<Control>, is_verbose: bool) -> Result<Summary, String> {
    let mut world = World::new(seed, control, is_verbose);
    world
        .simulate()
        .map_err(|violation| format!("{violation} (seed {seed}, at {} ms)", world.now))?;
    Ok(Summary { fingerprint: world.network.fingerprint(), tally: world.tally })
}

impl World {
    fn simulate(&mut self) -> Checked {
        (0..self.nodes.len()).for_each(|at| self.switch_on(at));
        self.within(TICK, Event::Client);
        self.within(STORM / 5, Event::Fault);
        if self.setup.has_old_release && self.control != Some(Control::ResumeInVersion1) {
            self.within(STORM / 5, Event::ChangeVersion);
        }
        // Stale prefetches are not in the journal from which a resume makes its replica.
        if self.conditions.has_resumes && self.control != Some(Control::StalePrefetch) {
            self.within(STORM / 2, Event::Suspend);
        }
        self.after(STORM, Event::Calm);
        self.after(STORM + STUCK, Event::Stuck);
        self.after(STORM + 2 * STUCK, Event::Stuck);

        while let Some(((now, _), event)) = self.events.pop_first() {
            self.now = now;
            if matches!(
                event,
                Event::Start(_) | Event::Dial(..) | Event::Checkpoint(_) | Event::Calm
            ) {
                self.print_event(format_args!("{event:?}"));
            }
            let is_time_to_look = self.is_calm() && matches!(event, Event::Tick(0));
            self.handle(event)?;
            let exception = self.losses.exception;
            match exception {
                Some(exception) if is_time_to_look && now > STORM + STUCK => {
                    return self.final_checks_after_loss(exception);
                }
                None if is_time_to_look && self.is_at_rest() && !self.find_spoilt_index()? => {
                    self.count("end: at rest, with every answer kept");
                    return self.final_checks();
                }
                _ => {}
            }
            if now > STORM + CALM {
                break;
            }
        }
        Err(format!("no progress after the faults ended:\n{}\n", self.describe()))
    }

    fn handle(&mut self, event: Event) -> Checked {
        match event {
            Event::Start(at) => self.start(at)?,
            Event::Tick(at) => self.tick(at),
            Event::Turn(at) => self.turn(at)?,
            Event::Checkpoint(at) => self.checkpoint(at)?,
            Event::Prefetch(at) => self.prefetch(at)?,
            Event::Dial(from, to) => self.dial(from, to),
            Event::Arrive(packet) => self.arrive(packet),
            Event::Propose(proposal) => self.decide(proposal)?,
            Event::Answer(at, run, charter) => {
                if self.nodes[at].process.as_ref().is_some_and(|process| process.run == run) {
                    self.give_input(at, Input::Answer(charter));
                }
            }
            Event::Learn(at, charter) => self.give_input(at, Input::Charter(charter)),
            Event::OnlyCutLinkLeft => self.register.newcomers = Some(BTreeSet::new()),
            Event::Client => self.act_as_client(),
            Event::Fault => self.inject_fault()?,
            Event::ChangeVersion => self.change_version(),
            Event::Suspend => self.take_memory_snapshots(),
            Event::Resume(victims) => self.resume(&victims)?,
            Event::Calm => self.end_faults(),
            Event::Stuck if self.losses.exception.is_none() => self.help_if_stuck()?,
            Event::PutBack(at) if self.losses.exception.is_none() && !self.is_calm() => {
                self.print_event(format_args!("{event:?}"));
                self.put_back(&[at])?;
            }
            Event::Stuck | Event::PutBack(_) => {}
        }
        Ok(())
    }
}
