//! Each write, sync and rename fails in turn, and the power goes at each of them. No write that was
//! acknowledged may be lost, and no transaction split.

use std::io;
use std::path::Path;

use fastrand::Rng;
use persistence::aof::{self, Aof, BaseFormat, Checksums};
use persistence::{Storage, replace_file};

use crate::aof::{SUMMED, Transcript, encode, open};
use crate::disk::Disk;

/// A server under `appendfsync always`. Its data set is the number of its transactions.
struct Server {
    aof: Aof,
    done: usize,
    acknowledged: usize,
}

fn halves(number: usize) -> [String; 2] {
    [format!("FIRST {number}"), format!("SECOND {number}")]
}

fn transaction(number: usize) -> Vec<u8> {
    let [first, second] = halves(number);
    encode(&["MULTI", &first, &second, "EXEC"])
}

impl Server {
    /// Fails if the disk does, and panics if the files are damaged or lack something.
    fn start(disk: &Disk, acknowledged: usize) -> io::Result<Self> {
        let mut aof = open(disk).expect("the manifest is sound");
        let mut transcript = Transcript::default();
        aof.adopt_single_file()?;
        let tear = aof::replay(disk, &aof.paths(), Checksums::Verify, &mut transcript);
        let tear = tear.expect("the files are sound");
        let done = transcript.0.len() / 2;
        assert_eq!(transcript.0, Vec::from_iter((0..done).flat_map(halves)));
        assert!(done >= acknowledged, "{done} transactions are left of {acknowledged}");
        if let Some(tear) = tear {
            aof::set_aside(disk, &tear.path, tear.offset)?;
        }
        if !aof.paths().is_empty() {
            aof.resume()?;
        }
        Ok(Self { aof, done, acknowledged })
    }

    fn write(&mut self) {
        self.done += 1;
        let Some(log) = self.aof.log_mut() else { return };
        log.append(&transaction(self.done - 1), SUMMED);
        if log.sync().is_ok() && self.aof.is_live() {
            self.acknowledged = self.done;
        }
    }

    fn rewrite(&mut self) -> io::Result<()> {
        let rewrite = self.aof.begin_logging(BaseFormat::Commands)?;
        let base = Vec::from_iter((0..self.done).flat_map(transaction));
        self.write();
        rewrite.write_base(|file| file.write_all(&base))?;
        self.write();
        self.aof.finish_rewrite(&rewrite).inspect_err(|_| rewrite.abandon())?;
        self.write();
        self.aof.remove_history()
    }

    /// Goes on whatever fails, and returns the number of acknowledged transactions.
    fn live(mut self) -> usize {
        for round in 0..4 {
            self.write();
            if round == 2 {
                let _ = self.aof.stop();
                self.write();
            }
            let _ = self.rewrite();
        }
        self.write();
        self.acknowledged
    }
}

fn run(disk: &Disk, acknowledged: usize) -> usize {
    Server::start(disk, acknowledged).map_or(acknowledged, Server::live)
}

/// An empty disk, or one with a truncated AOF in one file, and the transactions on it.
fn first_disk(has_old_log: bool) -> (Disk, usize) {
    let disk = Disk::default();
    if has_old_log {
        let bytes = [transaction(0), encode(&["MULTI"])].concat();
        replace_file(&disk, "/new".as_ref(), "/a".as_ref(), |file| file.write_all(&bytes))
            .expect("the disk works");
    }
    (disk, has_old_log.into())
}

#[test]
fn the_aof_survives_a_failure_and_a_crash_at_every_step() {
    let mut rng = Rng::with_seed(1);
    for has_old_log in [false, true] {
        let (disk, present) = first_disk(has_old_log);
        let all = run(&disk, present);
        let steps = disk.steps();
        for (step, round) in (0..steps).flat_map(|step| (0..6).map(move |round| (step, round))) {
            // The power goes at this step; or it fails, and the power goes later or at the end.
            let power =
                [step, step, step + rng.usize(..10), step + rng.usize(..40), usize::MAX][round % 5];
            let (disk, present) = first_disk(has_old_log);
            disk.fail(&[step..step + 1 + round % 2, power..usize::MAX]);
            let acknowledged = run(&disk, present);
            if power == usize::MAX && acknowledged > present {
                assert!(
                    acknowledged + 3 >= all || step + 40 > steps,
                    "no recovery from step {step}"
                );
            }
            // The start after a crash is itself cut short, and the one after that must work.
            let disk = disk.after_crash(&mut rng);
            disk.fail(&[0..0, rng.usize(..30)..usize::MAX]);
            let acknowledged = run(&disk, acknowledged);
            assert!(Server::start(&disk.after_crash(&mut rng), acknowledged).is_ok());
        }
    }
}

#[test]
fn a_replaced_file_is_always_whole_and_is_the_new_one_once_that_is_reported() {
    let mut rng = Rng::with_seed(2);
    let path = Path::new("/dump.rdb");
    let save = |disk: &Disk, text: &[u8]| {
        replace_file(disk, "/temp".as_ref(), path, |file| {
            text.chunks(2).try_for_each(|it| file.write_all(it))
        })
    };
    for (step, round) in (0..10).flat_map(|step| (0..20).map(move |round| (step, round))) {
        let disk = Disk::default();
        save(&disk, b"old").unwrap();
        disk.fail(&[0..0, step..if round % 2 == 0 { step + 1 } else { usize::MAX }]);
        let is_saved = save(&disk, b"newer").is_ok();
        assert_eq!(is_saved, disk.steps() <= step);
        assert!(round % 2 == 1 || disk.size("/temp".as_ref()).unwrap().is_none());
        let found = disk.after_crash(&mut rng).get(path);
        assert!(found == b"newer" || (found == b"old" && !is_saved));
    }
}
