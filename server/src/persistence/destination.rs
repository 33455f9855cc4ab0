//! Where a snapshot in the background goes, and putting it there.

use std::io::{self, ErrorKind, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use ::persistence::aof::Rewrite;
use ::persistence::{Licence, replace_file};

use super::save;
use crate::config::Config;
use crate::state::persistence::RdbFile;
use crate::state::snapshotter::Job;
use crate::support::affinity::CpuList;

pub enum Destination {
    /// The RDB file, with the dirty count at the snapshot's start.
    File(RdbFile, u64),
    Base(Rewrite),
    /// The relay to the replicas, with the mark that ends the snapshot.
    Pipe(UnixStream, [u8; 40]),
}

impl Destination {
    pub(super) fn job(&self) -> Job {
        match self {
            Self::File(file, changes) => Job::Save { file: file.clone(), changes: *changes },
            Self::Base(rewrite) => Job::Rewrite(rewrite.clone()),
            Self::Pipe(..) => Job::Transfer,
        }
    }

    pub(super) fn cores(&self, config: &Config) -> CpuList {
        let threads = &config.threads;
        if let Self::Base(_) = self { &threads.rewrite_cpus } else { &threads.save_cpus }.clone()
    }

    /// Puts what `fill` writes there, and logs a failure. This runs on the snapshot's own thread, or
    /// in its child.
    pub(super) fn deliver(
        self,
        licence: &Licence,
        fill: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>,
    ) -> bool {
        // Whoever has stopped the snapshot has said why.
        let is_news = |error: &&io::Error| error.kind() != ErrorKind::Interrupted;
        match self {
            Self::File(file, _) => {
                let storage = licence.cover(file.directory.clone());
                let temporary = file.temporary_path(std::process::id());
                let saved = replace_file(&*storage, &temporary, &file.path, fill);
                if saved.as_ref().err().is_none_or(|error| is_news(&error)) {
                    save::log_outcome(&file, &saved);
                }
                saved.is_ok()
            }
            Self::Base(rewrite) => {
                let written = rewrite.under(licence).write_base(fill);
                if let Some(error) = written.as_ref().err().filter(is_news) {
                    log!(Warning, "Failed writing the AOF base file: {error}");
                }
                written.is_ok()
            }
            Self::Pipe(mut pipe, mark) => {
                let is_sent = fill(&mut pipe).and_then(|()| pipe.write_all(&mark)).is_ok();
                // A child that has been forked meanwhile holds the pipe open.
                let _ = pipe.shutdown(Shutdown::Write);
                is_sent
            }
        }
    }
}
