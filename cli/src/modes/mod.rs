//! The modes: jobs that take more than one command.

mod cluster;
mod keys;
mod transfer;
mod watch;

use std::fs;
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::keys::Measure;
use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::options::{Mode, Options};
use crate::session::Session;

/// Runs the mode that `options` choose, if they choose one.
pub fn run(options: &Options, session: &mut Session) -> Option<Result<()>> {
    if let Some(words) = &options.mode.cluster {
        return Some(cluster::run(words, options, session.endpoint()));
    }
    let style = session.style;
    let mut with = |job: &dyn Fn(&mut Connection) -> Result<()>| {
        Some(match options.command.first() {
            Some(word) => Err(Error::Usage(format!("this mode takes no argument: {word:?}"))),
            None => session.connection().and_then(job),
        })
    };
    match &options.mode {
        Mode { scan: true, .. } => with(&|server| keys::list(server, options, style)),
        Mode { bigkeys: true, .. } => {
            with(&|server| keys::report(server, options, Measure::Length))
        }
        Mode { memkeys: true, .. } => {
            with(&|server| keys::report(server, options, Measure::Memory))
        }
        Mode { hotkeys: true, .. } => {
            with(&|server| keys::report(server, options, Measure::Frequency))
        }
        Mode { pipe: true, .. } => with(&|server| transfer::pipe(server, options.pipe_timeout)),
        Mode { rdb: Some(path), .. } => with(&|server| transfer::rdb(server, path)),
        Mode { stat: true, .. } => with(&|server| watch::stat(server, options)),
        Mode { latency: true, .. } => with(&|server| watch::latency(server, options, style)),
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
