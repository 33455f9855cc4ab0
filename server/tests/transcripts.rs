//! Plays the conversations in `tests/transcripts/` against a simulated server.
//!
//! ```text
//! # A title starts a case, on a new server. Flags may follow it: --requirepass secret
//! SET key "a value"     -> OK
//! b: BLPOP list 0       ->                  a named client, which gets no reply yet
//! RPUSH list x          -> 1
//! b:                    -> ["list" "x"]     what has arrived for it since
//! @wait 100                                 moves the clock by milliseconds
//! @effects              -> ["SELECT" "0"] * what a replica would have got since last asked
//! @send "PING\r\n"      -> PONG             raw bytes
//! b: @close
//! ```
//!
//! A line without `->` expects anything but an error, and in an expectation `*` matches any text.
//! Replies are written `OK`, `-ERR text`, `1`, `"bulk"`, `nil`, `nil[]`, `null`, `,1.5`,
//! `[array]`, `~[set]`, `>[push]`, `{key value}` and `closed`. The clock starts at
//! 1,700,000,000,000. `TRANSCRIPT=name` in the environment plays only the files with that name.

use std::collections::HashMap;
use std::error::Error;
use std::ffi::OsString;
use std::io::{ErrorKind, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use redis_server_rs::simulation::Simulation;
use resp::{Decoder, Frame, quoting};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

struct Case {
    server: Simulation,
    clients: HashMap<String, (UnixStream, Decoder)>,
    _dir: tempfile::TempDir,
}

impl Case {
    fn start(title: &str) -> Result<Self> {
        let dir = tempfile::tempdir()?;
        let mut arguments = ["--loglevel", "nothing", "--dir"].map(OsString::from).to_vec();
        arguments.push(dir.path().into());
        let flags = title.find(" --").map_or("", |start| &title[start..]);
        arguments.extend(quoting::split(flags.as_bytes())?.into_iter().map(OsString::from_vec));
        let server = Simulation::start(&arguments, 1_700_000_000_000, 1)?;
        Ok(Self { server, clients: HashMap::new(), _dir: dir })
    }

    /// Plays the part of a line before its arrow, and returns what came back.
    fn play(&mut self, action: &str) -> Result<String> {
        let named =
            action.split_once(':').filter(|(name, _)| name.bytes().all(|b| b.is_ascii_lowercase()));
        let (name, action) = named.unwrap_or(("", action));
        let words = quoting::split(action.as_bytes())?;
        let mut request = Vec::new();
        match words.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
            [] => {}
            [b"@wait", millis] => {
                self.server.advance(Duration::from_millis(str::from_utf8(millis)?.parse()?));
                return Ok(self.server.settle().map(|()| String::new())?);
            }
            [b"@close"] => {
                self.clients.remove(name);
                return Ok(String::new());
            }
            [b"@effects"] => return show_all(&mut Decoder::default(), &self.server.take_effects()),
            [b"@send", bytes] => request = bytes.to_vec(),
            _ => resp::encode_request(&mut request, &words),
        }
        self.exchange(name, &request)
    }

    fn exchange(&mut self, name: &str, mut request: &[u8]) -> Result<String> {
        if !self.clients.contains_key(name) {
            self.clients.insert(name.into(), (self.server.connect()?, Decoder::default()));
        }
        let (stream, decoder) = self.clients.get_mut(name).ok_or("no such client")?;
        let mut received = Vec::new();
        loop {
            request = &request[stream.write(request).unwrap_or(0)..];
            self.server.settle()?;
            let before = received.len();
            match stream.read_to_end(&mut received) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                _ => return Ok(format!("{} closed", show_all(decoder, &received)?).trim().into()),
            }
            if request.is_empty() && received.len() == before {
                return show_all(decoder, &received);
            }
        }
    }
}

fn show_all(decoder: &mut Decoder, bytes: &[u8]) -> Result<String> {
    decoder.extend(bytes);
    let frames = std::iter::from_fn(|| decoder.next_frame().transpose());
    Ok(show_list(&frames.collect::<std::result::Result<Vec<_>, _>>()?))
}

fn show_list<'a>(frames: impl IntoIterator<Item = &'a Frame>) -> String {
    frames.into_iter().map(show).collect::<Vec<_>>().join(" ")
}

fn show(frame: &Frame) -> String {
    let text = |bytes| String::from_utf8_lossy(bytes);
    let map =
        |pairs: &[(Frame, Frame)]| show_list(pairs.iter().flat_map(|(key, value)| [key, value]));
    match frame {
        Frame::Status(status) => text(status).into(),
        Frame::Error(error) => format!("-{}", text(error).trim_end()),
        Frame::Integer(number) => number.to_string(),
        Frame::Bulk(bytes) => quoting::quote(bytes),
        Frame::NullBulk => "nil".into(),
        Frame::NullArray => "nil[]".into(),
        Frame::Null => "null".into(),
        Frame::Boolean(yes) => yes.to_string(),
        Frame::Double(digits) => format!(",{}", text(digits)),
        Frame::BigNumber(digits) => format!("({}", text(digits)),
        Frame::Verbatim { text, .. } => format!("={}", quoting::quote(text)),
        Frame::Array(elements) => format!("[{}]", show_list(elements)),
        Frame::Set(elements) => format!("~[{}]", show_list(elements)),
        Frame::Push(elements) => format!(">[{}]", show_list(elements)),
        Frame::Map(pairs) => format!("{{{}}}", map(pairs)),
        Frame::Attributed(pairs, reply) => format!("|{{{}}} {}", map(pairs), show(reply)),
    }
}

fn fits(expected: &str, got: &str) -> bool {
    match expected.split_once('*') {
        None => expected == got,
        Some((start, rest)) => got.strip_prefix(start).is_some_and(|got| {
            (0..=got.len()).any(|skipped| got.get(skipped..).is_some_and(|got| fits(rest, got)))
        }),
    }
}

fn play_file(path: &Path, failures: &mut Vec<String>) -> Result<()> {
    let mut case = None;
    for (line, number) in std::fs::read_to_string(path)?.lines().zip(1..) {
        if line.starts_with('#') {
            case = Some(Case::start(line)?);
        } else if !line.trim().is_empty() {
            let (action, expected) =
                line.split_once(" ->").map_or((line, None), |(a, b)| (a, Some(b.trim())));
            let got = case.as_mut().ok_or("a file starts with a title")?.play(action)?;
            let is_error = got.starts_with('-') && got.parse::<i64>().is_err();
            if !expected.map_or(!is_error, |expected| fits(expected, &got)) {
                failures.push(format!("{}:{number}: {line}\n    got: {got}", path.display()));
            }
        }
    }
    Ok(())
}

#[test]
fn transcripts() {
    // The stack of a main thread, for which the limits on nesting are chosen.
    let thread = std::thread::Builder::new().stack_size(8 << 20).spawn(|| play_all().unwrap());
    thread.unwrap().join().unwrap();
}

#[test]
fn a_case_plays_alike_every_time() -> Result<()> {
    let members = Vec::from_iter((0..200).map(|number| format!("m{number}"))).join(" ");
    let lines =
        [&format!("MSET {members}"), &format!("SADD set {members}"), "KEYS *", "SPOP set 9"];
    let play = || {
        let mut case = Case::start("# Nothing is left to chance")?;
        lines.iter().map(|line| case.play(line)).collect::<Result<Vec<_>>>()
    };
    assert_eq!(play()?, play()?);
    Ok(())
}

fn play_all() -> Result<()> {
    let only = std::env::var("TRANSCRIPT").unwrap_or_default();
    let (mut failures, mut played) = (Vec::new(), 0);
    for entry in std::fs::read_dir("tests/transcripts")? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().contains(&only) {
            play_file(&entry.path(), &mut failures)
                .map_err(|error| format!("{entry:?}: {error}"))?;
            played += 1;
        }
    }
    assert!(played > 0 && failures.is_empty(), "\n{}\n", failures.join("\n"));
    Ok(())
}
