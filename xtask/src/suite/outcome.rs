//! What the output of Redis's runners says about a unit.

use std::fmt;

/// What the tests report when a server has gone. It may have been ended by a signal, and so have
/// logged nothing.
const LOST_SERVER: [&str; 2] = ["I/O error reading reply", "connection refused"];

/// What fails the task, whatever the score.
#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// With the line that tells of it.
    Crash(String),
    TimeOut,
    NoTestRan,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Crash(line) => write!(f, "a server has crashed: {line}"),
            Self::TimeOut => f.write_str("it has timed out"),
            Self::NoTestRan => f.write_str("no test has run"),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    pub passed: usize,
    /// The lines that name a failed test.
    pub failures: Vec<String>,
    pub fault: Option<Fault>,
}

impl Outcome {
    /// Reads the `output` of either runner.
    pub fn of(output: &str) -> Self {
        let passed = output.lines().filter(|line| is_pass(line)).count();
        let failures = Vec::from_iter(output.lines().filter(|it| is_failure(it)).map(String::from));
        let is_loss = |line: &&str| LOST_SERVER.iter().any(|text| line.contains(text));
        let fault = if let Some(line) = output.lines().filter(|it| !is_pass(it)).find(is_loss) {
            Some(Fault::Crash(line.into()))
        } else if failures.iter().any(|line| line.starts_with("[TIMEOUT]")) {
            Some(Fault::TimeOut)
        } else {
            (passed == 0).then_some(Fault::NoTestRan)
        };
        Self { passed, failures, fault }
    }
}

fn is_pass(line: &str) -> bool {
    let is_time = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit() || byte == b':');
    line.starts_with("[ok]")
        || line.split_once("> ").is_some_and(|(time, rest)| is_time(time) && rest.ends_with(" OK"))
}

fn is_failure(line: &str) -> bool {
    ["[err]", "[exception]", "[TIMEOUT]"].iter().any(|mark| line.starts_with(mark))
        || line.contains("FAILED: ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passes_and_failures_of_both_runners_are_counted() {
        let outcome = Outcome::of(
            "[ok]: one (1 ms)\n[err]: two\nExpected a> b OK\n[skip]: three\n\
             10:00:01> four: OK\n10:00:02> five: FAILED: no\n",
        );
        let failures = ["[err]: two", "10:00:02> five: FAILED: no"].map(String::from).into();
        assert_eq!(outcome, Outcome { passed: 2, failures, fault: None });
    }

    #[test]
    fn a_lost_server_a_time_out_and_an_empty_run_are_faults() {
        let fault = |output| Outcome::of(output).fault;
        let lost = fault("[ok]: one\n[err]: two\nI/O error reading reply");
        assert_eq!(lost, Some(Fault::Crash("I/O error reading reply".into())));
        assert_eq!(fault("[ok]: one\n[TIMEOUT]: report"), Some(Fault::TimeOut));
        assert_eq!(fault("no such file"), Some(Fault::NoTestRan));
    }
}
