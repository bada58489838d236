//! Runs simulator seeds, or the larger model checks.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::thread;

use clap::Parser;
use lockstep_sim::{Control, ModelCheck, simulate};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs Lockstep's simulator, and exits 1 if a guarantee is broken.
#[derive(Parser)]
struct Arguments {
    /// How many seeds to run
    #[arg(long, default_value_t = 1000)]
    seeds: u64,
    /// The first of them
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// Run this seed alone, and print its events
    #[arg(long, value_name = "SEED", conflicts_with_all = ["seeds", "from"])]
    replay: Option<u64>,
    /// Build in a flaw, to see it caught
    #[arg(long)]
    control: Option<Control>,
    /// Instead, search every interleaving of a cluster of this shape
    #[arg(long, num_args = 4..=5, value_names = ["REPLICAS", "UPDATES", "WINDOW", "CHANGES", "CRASHES"], exclusive = true)]
    model_check: Vec<usize>,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let violations = match arguments.model_check[..] {
        [replicas, updates, window, changes, ref crashes @ ..] => {
            let mut check = ModelCheck::new(replicas, updates, window);
            (check.changes, check.crashes) = (changes, crashes.iter().sum());
            check.has_slow_disks = check.crashes > 0;
            let result = check.search();
            println!("{} states", result.states);
            result.counter_example.inspect(|steps| println!("{steps}")).into_iter().count()
        }
        _ => run_seeds(&arguments),
    };
    println!("{violations} violations");
    ExitCode::from(u8::from(violations > 0))
}

/// Prints each violation as it is found, and tells how many there were.
fn run_seeds(arguments: &Arguments) -> usize {
    let (from, count) =
        arguments.replay.map_or((arguments.from, arguments.seeds), |seed| (seed, 1));
    let threads = thread::available_parallelism().map_or(1, usize::from);
    let work = |first| {
        let (mut tally, mut violations) = (BTreeMap::<_, u64>::new(), 0);
        for seed in (from..from.saturating_add(count)).skip(first).step_by(threads) {
            match simulate(seed, arguments.control, arguments.replay.is_some()) {
                Ok(summary) => summary
                    .tally
                    .into_iter()
                    .for_each(|(what, times)| *tally.entry(what).or_default() += times),
                Err(violation) => {
                    println!("{violation}");
                    violations += 1;
                }
            }
        }
        (tally, violations)
    };
    let (mut total, mut all_violations) = (BTreeMap::from([("seeds", count)]), 0);
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|first| scope.spawn(move || work(first))).collect();
        for worker in workers {
            let (tally, violations) = worker.join().expect("no replica panics");
            tally.into_iter().for_each(|(what, times)| *total.entry(what).or_default() += times);
            all_violations += violations;
        }
    });
    total.iter().for_each(|(what, times)| println!("{times:>12} {what}"));
    all_violations
}
