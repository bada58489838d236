//! When a disk will be full, if it goes on filling as it has.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use lockstep_store::Space;

const SAMPLE_EVERY: Duration = Duration::from_mins(1);
/// A day's samples, so that a nightly job counts once, and neither all the time nor never.
const SAMPLES: usize = 24 * 60;

/// The recent states of one disk, oldest first.
#[derive(Default)]
pub(super) struct Forecast(VecDeque<(Instant, Space)>);

impl Forecast {
    /// Takes the disk's state at `now`, and gives the time until only `reserve` is free. There is none
    /// if the disk has not been filling.
    pub(super) fn time_left(
        &mut self,
        now: Instant,
        disk: Space,
        reserve: u64,
    ) -> Option<Duration> {
        if self.0.back().is_none_or(|&(at, _)| now - at >= SAMPLE_EVERY) {
            self.0.push_back((now, disk));
            self.0.drain(..self.0.len().saturating_sub(SAMPLES));
        }
        let Some(room) = disk.free.checked_sub(reserve) else { return Some(Duration::ZERO) };
        // Growth is measured in used space, which stays as it is when a disk is enlarged. It is measured
        // from the lowest point, since a deleted file says nothing about the rate.
        let used = |space: Space| space.size.saturating_sub(space.free);
        let &(since, lowest) = self.0.iter().min_by_key(|&&(_, space)| used(space))?;
        let growth =
            used(disk).checked_sub(used(lowest)).filter(|_| now - since >= SAMPLE_EVERY)?;
        let seconds =
            (u128::from(room) * u128::from((now - since).as_secs())).checked_div(growth.into())?;
        seconds.try_into().ok().map(Duration::from_secs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_outlasts_an_enlargement_and_a_deletion() {
        let (mut forecast, start) = (Forecast::default(), Instant::now());
        let mut minutes_left = |minute: u32, used: u64, size| {
            let disk = Space::new(size - used, size);
            forecast.time_left(start + SAMPLE_EVERY * minute, disk, 100).map(|it| it.as_secs() / 60)
        };
        assert_eq!((minutes_left(0, 500, 1000), minutes_left(1, 500, 1000)), (None, None));
        assert_eq!(minutes_left(10, 600, 1000), Some(30));
        assert_eq!(minutes_left(20, 700, 2000), Some(120));
        assert_eq!(minutes_left(21, 100, 2000), None);
        assert_eq!(minutes_left(31, 200, 2000), Some(170));
        assert_eq!(minutes_left(32, 1950, 2000), Some(0));
    }

    #[test]
    fn what_happened_over_a_day_ago_is_forgotten() {
        let (mut forecast, start) = (Forecast::default(), Instant::now());
        let left = (0..=SAMPLES as u32).map(|minute| {
            let disk = Space::new(if minute == 0 { 900 } else { 500 }, 1000);
            forecast.time_left(start + SAMPLE_EVERY * minute, disk, 0).is_some()
        });
        assert_eq!(Vec::from_iter(left)[SAMPLES - 1..], [true, false]);
    }
}
