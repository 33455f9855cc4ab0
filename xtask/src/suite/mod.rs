//! `cargo xtask suite`: Redis's own Tcl tests, from the user's [`checkout`], against our server.
//! Each of the [`units`] is scored by its [`outcome`], beside what Redis passes.

mod checkout;
mod outcome;
mod units;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{fmt, iter, thread};

use anyhow::{Context, Result, ensure};

use self::checkout::{Checkout, Job};
use self::outcome::Outcome;
use self::units::{Mode, Runner, Unit};
use crate::server::Subject;
use crate::workspace::target_folder;

/// The least score of a whole run.
const GOAL_PERCENT: usize = 98;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// A working tree of Redis's branch 7.4
    #[arg(long, value_name = "PATH")]
    checkout: PathBuf,
    /// Where redis-cli, redis-benchmark and redis-check-aof are [default: on the PATH]
    #[arg(long, value_name = "FOLDER")]
    tools: Option<PathBuf>,
    /// How many units run side by side
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=i64::from(Job::MOST)))]
    jobs: u16,
    #[command(flatten)]
    subject: Subject,
    /// A unit such as unit/type/set, or a folder of them such as cluster [default: all]
    #[arg(value_name = "UNIT")]
    units: Vec<String>,
}

/// A unit that has run.
struct Report {
    unit: Unit,
    outcome: Outcome,
    time: Duration,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { unit: Unit { name, reference }, outcome, time } = self;
        write!(f, "{name}: {} of {reference}, {} s", outcome.passed, time.as_secs())?;
        outcome.failures.iter().try_for_each(|line| write!(f, "\n    {line:.160}"))?;
        outcome.fault.iter().try_for_each(|fault| write!(f, "\n    FAILED: {fault}"))
    }
}

struct Score {
    passed: usize,
    possible: usize,
}

impl Score {
    /// Some units repeat tests for a time. None counts for more than it does with Redis.
    fn of<'a>(reports: impl Iterator<Item = &'a Report> + Clone) -> Self {
        Self {
            passed: reports.clone().map(|it| it.outcome.passed.min(it.unit.reference)).sum(),
            possible: reports.map(|it| it.unit.reference).sum(),
        }
    }

    fn print(&self, name: &str) {
        let Self { passed, possible } = *self;
        if possible > 0 {
            let percent = 100.0 * passed as f64 / possible as f64;
            println!("{name}: {passed} of {possible} ({percent:.1}%)");
        }
    }
}

/// Fails on a crash, on a time-out, and if a run of all units scores too little.
pub fn run(options: &Options) -> Result<ExitCode> {
    let (units, logs) = (Unit::named(&options.units)?, target_folder().join("suite"));
    let server = options.subject.program()?;
    let checkout = Checkout::open(&options.checkout, &units, &server, options.tools.as_deref())?;
    let reports = run_units(&checkout, &units, options.jobs, &logs)?;

    println!("\nThe output of each unit is in {}.", logs.display());
    for (name, mode) in [("standalone", Mode::Standalone), ("cluster", Mode::Cluster)] {
        Score::of(reports.iter().filter(|it| it.unit.mode() == mode)).print(name);
    }
    let whole = Score::of(reports.iter());
    whole.print("whole");
    let faulty = reports.iter().filter(|it| it.outcome.fault.is_some());
    let faulty = Vec::from_iter(faulty.map(|it| it.unit.name));
    ensure!(faulty.is_empty(), "these units have not run to their end: {}", faulty.join(", "));
    let is_enough = 100 * whole.passed >= GOAL_PERCENT * whole.possible;
    ensure!(is_enough || units != Unit::all()?, "the score is below {GOAL_PERCENT}%");
    Ok(ExitCode::SUCCESS)
}

/// Prints each report as it comes. The first job begins with all the units whose ports are fixed.
fn run_units(checkout: &Checkout, units: &[Unit], jobs: u16, logs: &Path) -> Result<Vec<Report>> {
    let (fixed, free): (Vec<Unit>, _) = units.iter().partition(|it| it.runner() == Runner::Cluster);
    let taken = AtomicUsize::new(0);
    let take = || free.get(taken.fetch_add(1, Relaxed));
    let run = |unit: Unit, job| {
        let (log_path, started) = (logs.join(unit.name.replace('/', "-") + ".log"), Instant::now());
        let outcome = checkout.run(unit, job, &log_path).context(unit.name)?;
        anyhow::Ok(Report { unit, outcome, time: started.elapsed() })
    };
    thread::scope(|scope| {
        let (sender, reports) = mpsc::channel();
        for job in (0..jobs).map(Job) {
            let own = fixed.iter().filter(move |_| job == Job(0));
            let (mut units, sender) = (own.chain(iter::from_fn(take)), sender.clone());
            // After an error nobody listens, and so each job ends with its unit.
            scope.spawn(move || units.try_for_each(|&unit| sender.send(run(unit, job))));
        }
        drop(sender);
        reports.into_iter().map(|report| report.inspect(|it| println!("{it}"))).collect()
    })
}
