//! Reading an AOF: truncation, damage, and the files of other servers.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use db::{Content, DbIndex, Event, Keyspace, Ttl, UnixMillis};
use persistence::aof::{
    self, Annotations, Aof, BaseFormat, Batch, Checksums, Fault, Location, Replayer, Tear,
};
use persistence::rdb;

use crate::data;
use crate::disk::Disk;

pub const SUMMED: Annotations = Annotations { checksum: true, timestamp: None };

pub fn open(disk: &Disk) -> Result<Aof, aof::Error> {
    Aof::open(
        Arc::new(disk.clone()),
        Location { dir: "/".into(), folder: "log".into(), stem: "a".into() },
    )
}

pub fn encode(commands: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    commands.iter().for_each(|it| resp::encode_request(&mut bytes, Vec::from_iter(it.split(' '))));
    bytes
}

/// The commands that have been replayed.
#[derive(Default)]
pub struct Transcript(pub Vec<String>);

impl Replayer for Transcript {
    fn start_file(&mut self, _: &Path, _: u64) {}

    fn snapshot(&mut self, source: &mut (dyn Read + Send)) -> Result<u64, rdb::Error> {
        let mut file = Vec::new();
        source.read_to_end(&mut file).expect("memory can be read");
        let (_, loaded) = data::load(&file, &Default::default())?;
        self.0.push(format!("{} keys", loaded.keys));
        Ok(loaded.bytes)
    }

    fn commands(&mut self, batch: &Batch, _: u64) -> Result<(), String> {
        let commands = batch.commands().map(|argv| Vec::from_iter(argv.iter()).join(&b' '));
        self.0.extend(commands.map(|command| String::from_utf8_lossy(&command).into()));
        Ok(())
    }
}

fn replay(files: &[&[u8]]) -> (Vec<String>, Result<Option<Tear>, aof::Error>) {
    let disk = Disk::default();
    let paths = ["/0", "/1"];
    let mut transcript = Transcript::default();
    paths.iter().zip(files).for_each(|(path, bytes)| disk.put(path, bytes));
    let paths = Vec::from_iter(paths[..files.len()].iter().map(Into::into));
    let result = aof::replay(&disk, &paths, Checksums::Verify, &mut transcript);
    (transcript.0, result)
}

/// Appends batches to an incr file that holds `before`.
fn logged(before: &[u8], batches: &[&[&str]]) -> Vec<u8> {
    let disk = Disk::default();
    disk.put("/log/a.manifest", b"file i seq 1 type i startoffset 5 endoffset 9\n");
    disk.put("/log/i", before);
    let mut aof = open(&disk).expect("the manifest is valid");
    aof.resume().expect("the disk works");
    let log = aof.log_mut().expect("the log is open");
    batches
        .iter()
        .for_each(|batch| log.append(&encode(batch), Annotations { timestamp: Some(7), ..SUMMED }));
    log.write().expect("the disk works");
    disk.get("/log/i")
}

const BATCHES: &[&[&str]] =
    &[&["SET a 1"], &["SET b 22", "MULTI", "INCR c", "INCR d", "EXEC"], &["DEL a"]];
const COMMANDS: [&str; 5] = ["SET a 1", "SET b 22", "INCR c", "INCR d", "DEL a"];

#[test]
fn every_first_part_of_an_aof_is_a_truncated_aof_with_or_without_zeros() {
    let file = logged(b"", BATCHES);
    let mut counts = Vec::new();
    for (len, zeros) in (0..=file.len()).flat_map(|len| [(len, 0), (len, 3), (len, 5000)]) {
        let (commands, result) = replay(&[&[&file[..len], &vec![0; zeros]].concat()]);
        let end = result.unwrap().map_or(len + zeros, |tear| tear.offset as usize);
        assert_eq!(commands, COMMANDS[..commands.len()]);
        assert!(matches!(replay(&[&file[..end]]), (again, Ok(None)) if again == commands));
        counts.push(commands.len());
    }
    counts.dedup();
    assert_eq!(counts, [0, 1, 2, 4, 5]);
}

#[test]
fn no_changed_byte_goes_unnoticed_and_the_offset_leaves_a_valid_aof() {
    let file = logged(b"", BATCHES);
    for (at, byte) in (0..file.len()).flat_map(|at| b"\0\n#*9x".map(|byte| (at, byte))) {
        let mut changed = file.clone();
        changed[at] = byte;
        match replay(&[&changed]) {
            (commands, Ok(_)) => assert_eq!(commands, COMMANDS, "{byte} at {at}"),
            (_, Err(error)) => {
                let (commands, result) = replay(&[&changed[..error.offset as usize]]);
                assert!(error.is_repairable() && matches!(result, Ok(None)));
                assert_eq!(commands, COMMANDS[..commands.len()], "{byte} at {at}");
            }
        }
    }
}

#[test]
fn an_aof_that_servers_have_taken_turns_at_loads_and_is_still_guarded() {
    let foreign = [logged(b"", &[&["A"]]), encode(&["B"]), b"#note\r\n".to_vec()].concat();
    let mut file = [logged(&foreign, &[&["Z"]]), encode(&["D"])].concat();
    assert!(matches!(replay(&[&file]), (commands, Ok(None)) if commands == ["A", "B", "Z", "D"]));
    *file.iter_mut().find(|byte| **byte == b'Z').unwrap() = b'Y';
    assert!(matches!(replay(&[&file]).1.unwrap_err().fault, Fault::Checksum));
}

#[test]
fn only_the_last_file_with_contents_may_be_torn() {
    assert!(matches!(replay(&[b"*1\r\n", b""]).1, Ok(Some(Tear { offset: 0, .. }))));
    assert!(matches!(
        replay(&[b"*1\r\n", &encode(&["A"])]).1.unwrap_err().fault,
        Fault::TornWithin
    ));
}

#[test]
fn a_single_file_with_a_preamble_becomes_the_base() {
    let keyspace = data::keyspace(&mut fastrand::Rng::with_seed(1), 1, rdb::Version::V10);
    let big = format!("SET big {}", "x".repeat(1 << 20));
    let disk = Disk::default();
    let mut transcript = Transcript::default();
    disk.put("/a", &[data::save(&keyspace, &Default::default()).0, encode(&[&big, "A"])].concat());
    let mut aof = open(&disk).unwrap();
    assert!(aof.adopt_single_file().unwrap() && !aof.adopt_single_file().unwrap());
    aof::replay(&disk, &aof.paths(), Checksums::Verify, &mut transcript).unwrap();
    assert!(transcript.0 == ["1 keys", &big, "A"]);

    aof.resume().unwrap();
    let rewrite = aof.begin_rewrite(BaseFormat::Snapshot).unwrap();
    rewrite.write_base(|_| Ok(())).and_then(|()| aof.finish_rewrite(&rewrite)).unwrap();
    aof.remove_history().unwrap();
    let manifest = "file a.2.base.rdb seq 2 type b\nfile a.2.incr.aof seq 2 type i\n";
    assert_eq!(disk.get("/log/a.manifest"), manifest.as_bytes());
}

#[test]
fn a_bad_manifest_is_refused() {
    let manifests = [
        ("", "empty"),
        ("file a seq 1\n", "needs"),
        ("file ../a seq 1 type i\n", "path"),
        ("file a seq 1 type b\nfile b seq 2 type b\n", "duplicate"),
        ("file a seq 2 type i\nfile b seq 2 type i\n", "non-monotonic"),
        ("file a seq 1 type x\n", "Unknown"),
    ];
    for (text, complaint) in manifests {
        let disk = Disk::default();
        disk.put("/log/a.manifest", text.as_bytes());
        assert!(open(&disk).is_err_and(|error| error.to_string().contains(complaint)), "{text}");
    }
}

#[test]
fn a_base_of_commands_has_64_elements_to_a_command() {
    let mut keyspace = Keyspace::new(1, 1);
    let mut list = object::List::default();
    let mut file = Vec::new();
    list.push(object::End::Tail, std::iter::repeat_n(&b"x"[..], 65), &Default::default());
    keyspace.db(DbIndex::FIRST).place(b"l").put(
        Content::from(list),
        Ttl::Until(UnixMillis(9)),
        Event::DEL,
    );
    aof::write_commands(&keyspace, &[b"code".to_vec()], SUMMED, &mut file, &mut || ()).unwrap();
    let full = format!("RPUSH l{}", " x".repeat(64));
    assert_eq!(
        replay(&[&file]).0,
        ["FUNCTION LOAD code", "SELECT 0", &full, "RPUSH l x", "PEXPIREAT l 9"]
    );
}
