//! The score by which the kernel's OOM killer chooses among processes.

use std::sync::OnceLock;
use std::{fs, io};

use super::log_line::Role;

const FILE: &str = "/proc/self/oom_score_adj";

/// The score before the first change.
static INHERITED: OnceLock<i16> = OnceLock::new();

/// What `oom-score-adj-values` stand for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Scoring {
    /// Nothing.
    #[default]
    Inherited,
    Relative,
    Absolute,
}

/// Gives the process the one of `scores` that is for its role. Only a privileged process may go
/// below the score that it has started with.
pub fn adjust(scoring: Scoring, [primary, replica, child]: [i16; 3], role: Role) -> io::Result<()> {
    let inherited = match (INHERITED.get(), scoring) {
        (Some(&score), _) => score,
        (None, Scoring::Inherited) => return Ok(()),
        (None, _) => {
            let score = fs::read_to_string(FILE)?.trim().parse().map_err(io::Error::other)?;
            *INHERITED.get_or_init(|| score)
        }
    };
    let own = match role {
        Role::Primary => primary,
        Role::Replica => replica,
        Role::Child => child,
    };
    let score = match scoring {
        Scoring::Inherited => inherited,
        Scoring::Relative => inherited + own,
        Scoring::Absolute => own,
    };
    fs::write(FILE, score.clamp(-1000, 1000).to_string())
}
