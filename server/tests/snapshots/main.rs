//! A model test of snapshots in the process. Random commands come between the steps of a snapshot,
//! which must then hold what a `SAVE` at its start has. With odd seeds, defragmentation moves the
//! blocks meanwhile.
//!
//! `SNAPSHOT_SEEDS=0..1000 cargo test --release --test snapshots` is a longer run.

mod commands;
#[path = "../../../persistence/tests/suite/elements.rs"]
mod elements;

use std::collections::BTreeMap;
use std::error::Error;
use std::ffi::OsString;
use std::io::{ErrorKind, Read, Write};
use std::ops::ControlFlow;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use commands::{Commands, LEFT_OUT};
use db::{Entry, Keyspace, UnixMillis, Walk};
use persistence::rdb::{self, LoadOptions};
use redis_server_rs::simulation::Simulation;
use resp::{Decoder, Frame};
use tempfile::TempDir;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const START: i64 = 1_700_000_000_000;
/// With these, a few elements make a value big.
const FLAGS: &str = "--loglevel nothing --databases 3 --hash-max-listpack-entries 4 \
    --set-max-intset-entries 4 --set-max-listpack-entries 4 --zset-max-listpack-entries 4 \
    --list-max-listpack-size 3 --stream-node-max-entries 3";

struct Server {
    simulation: Simulation,
    stream: UnixStream,
    decoder: Decoder,
    directory: TempDir,
    now: i64,
}

impl Server {
    fn start(directory: TempDir, flags: &str, now: i64, seed: u64) -> Result<Self> {
        let mut arguments = ["--save", "", "--dir"].map(OsString::from).to_vec();
        arguments.push(directory.path().into());
        arguments
            .extend([FLAGS, flags].iter().flat_map(|it| it.split_whitespace()).map(Into::into));
        let mut simulation = Simulation::start(&arguments, now, seed)?;
        let stream = simulation.connect()?;
        Ok(Self { simulation, stream, decoder: Decoder::default(), directory, now })
    }

    /// Returns the last of that many `replies`.
    fn send(&mut self, mut request: &[u8], mut replies: usize) -> Result<Frame> {
        loop {
            request = &request[self.stream.write(request).unwrap_or(0)..];
            self.simulation.settle()?;
            let mut received = Vec::new();
            match self.stream.read_to_end(&mut received) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.decoder.extend(&received)
                }
                _ => return Err("the connection was closed".into()),
            }
            while let Some(frame) = self.decoder.next_frame()? {
                replies -= 1;
                if replies == 0 {
                    return Ok(frame);
                }
            }
        }
    }

    fn run(&mut self, line: &str) -> Result<Frame> {
        self.send(format!("{line}\r\n").as_bytes(), 1)
    }

    /// Runs a command, which cannot block in its transaction, and sometimes lets time pass.
    fn play(&mut self, commands: &mut Commands) -> Result<()> {
        let command = commands.draw();
        let mut request = b"MULTI\r\n".to_vec();
        resp::encode_request(&mut request, &command);
        request.extend(b"EXEC\r\n");
        let reply = self.send(&request, 3)?;
        assert!(matches!(reply, Frame::Array(_)), "{:?}: {reply:?}", command[0].escape_ascii());
        if command[0] == b"CONFIG" {
            self.run("CONFIG SET maxmemory 0 maxmemory-policy noeviction")?;
        }
        if commands.rng.u8(..10) == 0 {
            let millis = commands.rng.u16(..200);
            self.now += i64::from(millis);
            self.simulation.advance(Duration::from_millis(millis.into()));
            // Else the cron could run between a `SAVE` and the start of its snapshot.
            self.simulation.settle()?;
        }
        self.simulation.take_effects();
        Ok(())
    }

    fn save(&mut self) -> Result<Vec<u8>> {
        assert!(matches!(self.run("SAVE")?, Frame::Status(_)));
        Ok(std::fs::read(self.directory.path().join("dump.rdb"))?)
    }
}

/// The version of a file, its libraries, and its keys that have not expired by `now`.
type Contents = (u16, Vec<Vec<u8>>, BTreeMap<(usize, String), String>);

fn contents(mut file: &[u8], now: i64) -> Result<Contents> {
    rdb::verify(&mut { file }, Default::default(), 3)?;
    let mut databases = Keyspace::new(3, 0).blank_databases();
    let options = LoadOptions { drop_due: Some(UnixMillis(now)), ..LoadOptions::default() };
    let go_on = &mut |_| ControlFlow::Continue(());
    let (loaded, notices) = rdb::load_with_notices(&mut file, &mut databases, &options, go_on)?;
    assert_eq!(notices.lines().next(), None);
    let keys = databases.iter().enumerate().flat_map(|(number, database)| {
        let entries = database.table().iter();
        entries.map(move |it| ((number, it.key().escape_ascii().to_string()), describe(it)))
    });
    Ok((loaded.version, loaded.extras.libraries, keys.collect()))
}

fn describe(entry: &Entry) -> String {
    let value = match entry.extension() {
        Some(_) => rdb::dump(entry, &rdb::Style::default()).escape_ascii().to_string(),
        None => format!("{:?} {:?}", entry.kind(), elements::elements(entry)),
    };
    format!("{:?} {value}", entry.deadline())
}

/// What a server has once it has loaded a base of commands, as an RDB file.
fn replay(base: &[u8], now: i64) -> Result<Vec<u8>> {
    let directory = tempfile::tempdir()?;
    std::fs::write(directory.path().join("appendonly.aof"), base)?;
    // Long before `now`, so that nothing expires.
    Server::start(directory, "--appendonly yes --appendfsync no", now - 10_000_000, 1)?.save()
}

fn assert_same(ours: &Contents, model: &Contents, place: &str) {
    assert_eq!(ours.1, model.1, "the libraries {place}");
    for key in ours.2.keys().chain(model.2.keys()) {
        let [ours, model] = [ours, model].map(|contents| contents.2.get(key));
        assert!(
            ours == model,
            "{key:?} {place}:\n{:.2000}\n{:.2000}",
            format!("{ours:?}"),
            format!("{model:?}")
        );
    }
}

/// Returns how many commands have come between the steps of snapshots that were then compared.
fn check(seed: u64) -> Result<usize> {
    let as_commands = seed % 3 == 2;
    let flags = match seed % 3 {
        0 => "",
        1 => "--rdbcompression no --list-compress-depth 1",
        _ => "--aof-use-rdb-preamble no",
    };
    let mut server = Server::start(tempfile::tempdir()?, flags, START, seed)?;
    let mut commands = Commands::new(seed);
    let (mut interleaved, mut moved, mut walk) = (0, 0, Walk::default());
    (0..400).try_for_each(|_| server.play(&mut commands))?;
    for round in 0..5 {
        let (model, now) = (server.save()?, server.now);
        let mut snapshot = server.simulation.begin_snapshot();
        let most_effort = 2 << commands.rng.u32(..8);
        let mut played = 0;
        while played < 300 {
            for _ in 0..commands.rng.u8(..4) {
                server.play(&mut commands)?;
                played += 1;
            }
            if seed % 2 == 1 {
                moved += server.simulation.defragment(&mut walk, commands.rng.usize(1..200));
            }
            if !server
                .simulation
                .step_snapshot(&mut snapshot, commands.rng.usize(1..most_effort))?
            {
                break;
            }
        }
        if commands.rng.u8(..4) == 0 {
            server.simulation.cancel_snapshot(snapshot);
            continue;
        }
        let file = server.simulation.finish_snapshot(snapshot)?;
        let place = format!("with seed {seed} in round {round}");
        let model = contents(&model, now)?;
        if as_commands {
            assert_same_commands(&contents(&replay(&file, now)?, now)?, &model, &place);
        } else {
            let ours = contents(&file, now)?;
            assert_eq!(ours.0, model.0, "the version {place}");
            assert_same(&ours, &model, &place);
        }
        interleaved += played;
    }
    assert_eq!(moved > 0, seed % 2 == 1);
    // Nothing stays behind.
    let Frame::Bulk(info) = server.run("INFO memory")? else { return Err("no INFO".into()) };
    assert!(String::from_utf8_lossy(&info).contains("mem_snapshot:0\r\n"), "with seed {seed}");
    Ok(interleaved)
}

/// A base of commands takes a consumer to be active when it was last seen.
fn assert_same_commands(ours: &Contents, model: &Contents, place: &str) {
    let blur = |(version, libraries, keys): &Contents| {
        let keys = keys.iter().map(|(key, text)| {
            let mut pieces = text.split("active: ");
            let first = pieces.next().unwrap_or_default().to_string();
            let rest = pieces.filter_map(|piece| Some(piece.split_once('}')?.1));
            (key.clone(), rest.fold(first, |all, piece| all + piece))
        });
        (*version, libraries.clone(), keys.collect())
    };
    assert_same(&blur(ours), &blur(model), place);
}

#[test]
fn a_snapshot_holds_the_data_of_its_first_instant() -> Result<()> {
    let seeds = std::env::var("SNAPSHOT_SEEDS").unwrap_or("0..22".into());
    let (first, end) = seeds.split_once("..").ok_or("SNAPSHOT_SEEDS is no range")?;
    let seeds = first.parse()?..end.parse()?;
    let interleaved = seeds.clone().map(check).sum::<Result<usize>>()?;
    assert!(interleaved > 100 * seeds.count(), "only {interleaved} commands met a snapshot");
    Ok(())
}

#[test]
fn each_command_that_writes_has_a_template() -> Result<()> {
    let mut server = Server::start(tempfile::tempdir()?, "", START, 1)?;
    let Frame::Array(names) = server.run("ACL CAT write")? else { return Err("no list".into()) };
    let commands = Commands::new(1);
    for name in names {
        let Frame::Bulk(name) = name else { return Err("no name".into()) };
        let name = str::from_utf8(&name)?;
        assert!(commands.has(name) != LEFT_OUT.split(' ').any(|it| it == name), "{name}");
    }
    Ok(())
}
