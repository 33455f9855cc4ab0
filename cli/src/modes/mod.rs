//! The modes: jobs that take more than one command.

mod annotations;
mod cluster;
mod keys;
mod keystats;
mod scan;
mod transfer;
mod watch;

use std::fs;
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::scan::Measure;
use self::transfer::Contents;
use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::options::{Mode, Options};
use crate::session::Session;

/// Runs the mode that `options` choose, if they choose one.
pub fn run(options: &Options, session: &mut Session<'_>) -> Option<Result<()>> {
    if let Some(words) = &options.mode.cluster {
        return Some(cluster::run(words, options, session.endpoint()));
    }
    if let Some(length) = options.mode.intrinsic_latency {
        return Some(watch::intrinsic_latency(length));
    }
    let style = session.style;
    let mut with = |job: &dyn Fn(&mut Connection) -> Result<()>| {
        Some(match options.command.first() {
            Some(word) => Err(Error::Usage(format!("this mode takes no argument: {word:?}"))),
            None => session.connection().and_then(job),
        })
    };
    match &options.mode {
        Mode { scan: true, .. } => with(&|server| scan::list(server, options, style)),
        Mode { bigkeys: true, .. } => {
            with(&|server| keys::report(server, options, Measure::Length))
        }
        Mode { keystats, .. } if *keystats || options.keystats_samples.is_some() => {
            with(&|server| keystats::report(server, options))
        }
        Mode { memkeys, .. } if *memkeys || options.memkeys_samples.is_some() => {
            with(&|server| keys::report(server, options, Measure::Memory(options.memkeys_samples)))
        }
        Mode { hotkeys: true, .. } => {
            with(&|server| keys::report(server, options, Measure::Frequency))
        }
        Mode { pipe: true, .. } => with(&|server| transfer::pipe(server, options.pipe_timeout)),
        Mode { rdb: Some(path), .. } => with(&|server| transfer::rdb(server, path, Contents::All)),
        Mode { functions_rdb: Some(path), .. } => {
            with(&|server| transfer::rdb(server, path, Contents::Functions))
        }
        Mode { stat: true, .. } => with(&|server| watch::stat(server, options)),
        Mode { latency: true, .. } | Mode { latency_history: true, .. } => {
            with(&|server| watch::latency(server, options, style))
        }
        _ => None,
    }
}

/// The EVAL of `script`, with `words` as its keys, then after a lone comma its arguments.
pub fn eval_command(script: &Path, words: &[Vec<u8>]) -> Result<Vec<Vec<u8>>> {
    let source = fs::read(script).map_err(|cause| Error::File(script.into(), cause))?;
    let keys = words.iter().position(|word| word == b",").unwrap_or(words.len());
    let head = ["EVAL".into(), source, keys.to_string().into()];
    Ok([&head, &words[..keys], words.get(keys + 1..).unwrap_or_default()].concat())
}

/// A bar on standard error, which shows only on a terminal and goes when it is dropped.
fn progress(total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
