//! The thread that syncs the append-only file under `appendfsync everysec`.

use std::io;
use std::sync::{Arc, mpsc};

use ::persistence::Sink;

use crate::support::affinity::{self, Pool};

pub(super) struct Syncer {
    requests: mpsc::Sender<Arc<dyn Sink>>,
    results: mpsc::Receiver<io::Result<()>>,
}

impl Syncer {
    /// Starts the thread. It ends when this is dropped.
    pub fn start() -> io::Result<Self> {
        let (requests, files) = mpsc::channel::<Arc<dyn Sink>>();
        let (report, results) = mpsc::channel();
        std::thread::Builder::new().name("aof-sync".into()).spawn(move || {
            let _member = affinity::join(Pool::Background);
            files.iter().try_for_each(|file| report.send(file.sync()))
        })?;
        Ok(Self { requests, results })
    }

    pub fn sync(&self, file: Arc<dyn Sink>) {
        self.requests.send(file).expect("the thread lives as long as its sender");
    }

    /// The result of the sync, once it has ended.
    pub fn take_result(&self) -> Option<io::Result<()>> {
        self.results.try_recv().ok()
    }
}
