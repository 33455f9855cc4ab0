//! Not a target: it fills `corpus/` from the transcripts, the fixtures and the manual.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use fuzz::{Server, confinement, words};
use resp::Frame;

const FUZZ: &str = env!("CARGO_MANIFEST_DIR");

fn main() -> Result<()> {
    let mut corpus = Corpus::default();
    let root = Path::new(FUZZ).join("..");
    for path in files(&root.join("server/tests/transcripts"))? {
        for case in fs::read_to_string(path)?.split("\n#") {
            let actions = case.lines().skip(1).filter_map(|line| line.split(" ->").next());
            corpus.add_conversation(&actions.map(str::trim).collect::<Vec<_>>())?;
        }
    }
    for path in files(&root.join("server/tests/fixtures"))? {
        let bytes = fs::read(&path)?;
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("rdb") => corpus.add("rdb", &[&bytes[..bytes.len() - 8]])?,
            Some("txt") => {
                corpus.add_conversation(&Vec::from_iter(str::from_utf8(&bytes)?.lines()))?
            }
            Some("conf") => corpus.add("nodes_conf", &[&bytes])?,
            _ if bytes.starts_with(b"RCmb") => {
                let mut rest = &bytes[..];
                while let Some(&len) = rest.get(4..).and_then(<[u8]>::first_chunk) {
                    let (packet, more) = rest.split_at(u32::from_be_bytes(len) as usize);
                    corpus.add("bus", &[packet])?;
                    corpus.add("bus", &[packet, &more[..more.len().min(6000)]])?;
                    rest = more;
                }
            }
            _ => {}
        }
        corpus.add("aof", &[&bytes])?;
    }
    let manual = fs::read_to_string(root.join("docs/configuration.md"))?.replace('`', "");
    for row in manual.lines().map(|line| line.split('|').map(str::trim).collect::<Vec<_>>()) {
        if let ["", names, default, ..] = row[..] {
            let line = format!("{} {default}\n", names.split(',').next().unwrap_or(names));
            corpus.add("configuration", &[line.as_bytes(), line.as_bytes()])?;
        }
    }
    // Values in the encodings of old versions, which no command makes.
    for body in OLD_VALUES {
        corpus.add("restore", &[&[0], body])?;
        corpus.add("rdb", &[b"REDIS0009", &body[..1], b"\x01k", &body[1..], b"\xff"])?;
    }
    for records in NEW_RECORDS {
        corpus.add("rdb", &[records, b"\x00\x01k\x01v\xff"])?;
    }
    for path in ["$..a[?(@.b>1&&(@=~'^x'||$.c))][0,-1]", ".a[1:9:2].*['b\\'']"] {
        corpus.add(
            "json",
            &[path.as_bytes(), b"\n", br#"{"a":[{"b":2.5e1},"x\u00e9",[null,true]],"c":-1}"#],
        )?;
    }
    // A document in CBOR, with a typed array.
    corpus
        .add("restore", &[b"\0\x07\x81E\xe2R8\xdf\x91,\x04\x05\x0b\xa2aa\xd8@B\x01\x02ab\xf6\0"])?;
    corpus
        .add("cjson", &[br#"{"a": [1, -2.5e1, "\u00e9\ud83d\ude00\n", false, null], "b": {}}"#])?;
    corpus.add("cmsgpack", &[b"\x94\xd0\xdf\xca?\0\0\0\xa1a\x81\xa1a\xc2"])?;
    corpus.add("struct", &[b">!4bhi3dc2sBc0\n0123456789abcdefghijklmnop\0\x01z"])
}

/// A zipmap, and ziplists as a list, a sorted set, a hash and the node of a quicklist.
const OLD_VALUES: [&[u8]; 5] = [
    b"\x09\x07\x01\x01a\x01\x00b\xff",
    b"\x0a\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf2\xff",
    b"\x0c\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf2\xff",
    b"\x0d\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf2\xff",
    b"\x0e\x01\x10\x10\0\0\0\x0d\0\0\0\x02\0\0\x01a\x03\xf2\xff",
];

/// A module's auxiliary data, its metadata of a key, a template with two hashes, and a slot import.
const NEW_RECORDS: [&[u8]; 4] = [
    b"REDIS0012\xf7\x07\x02\x02\x01\x07\x03four\x04eight...\x05\x02hi\x00",
    b"REDIS0013\xf3\x01\x01\xf6\xc4\x28\x02\x07\x00",
    b"REDIS0015\xf2\x07\x01\x01a\x20\x01t\x07\x01y\x1e\x01s\x0b\x0b\0\0\0\x02\0\x07\x01\x02\x01\xff",
    b"VALKEY080\xf3\x03job\x01\x00\x09",
];

/// The files below `directory`, in the order of their names.
fn files(directory: &Path) -> Result<Vec<PathBuf>> {
    let mut all = Vec::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        all.extend(if path.is_dir() { files(&path)? } else { vec![path] });
    }
    all.sort();
    Ok(all)
}

#[derive(Default)]
struct Corpus {
    count: usize,
}

impl Corpus {
    fn add(&mut self, target: &str, parts: &[&[u8]]) -> Result<()> {
        let directory = Path::new(FUZZ).join("corpus").join(target);
        fs::create_dir_all(&directory)?;
        self.count += 1;
        Ok(fs::write(directory.join(format!("seed-{}", self.count)), parts.concat())?)
    }

    /// Adds the conversation, its requests and its effects, and the dumps of the keys it names.
    fn add_conversation(&mut self, lines: &[&str]) -> Result<()> {
        self.add("commands", &[lines.join("\n").as_bytes()])?;
        let mut server = Server::new();
        let mut dumps = Vec::new();
        for line in lines {
            if let Some(user) = line.strip_prefix("ACL SETUSER ") {
                let rules = user.split_once(' ').unwrap_or_default().1;
                self.add(
                    "acl_rules",
                    &[rules.as_bytes(), b"\nSET a b GET\nPUBLISH a b\nSELECT 0"],
                )?;
                self.add("configuration", &[b"user ", user.as_bytes()])?;
            }
            let command = words(line);
            if !confinement::allows_command(&command) {
                continue;
            }
            let mut request = Vec::new();
            resp::encode_request(&mut request, &command);
            server.send(&request);
            if lines.first() == Some(line) {
                self.add("requests", &[&[2, 0], &request, line.as_bytes(), b"\r\n"])?;
            }
            for key in command.iter().skip(1).take(2) {
                if let Frame::Bulk(dump) = server.call(&[b"DUMP", key]) {
                    dumps.push(dump);
                }
            }
        }
        dumps.sort();
        dumps.dedup();
        for dump in dumps.iter().filter(|dump| (11..2000).contains(&dump.len())) {
            let body = &dump[..dump.len() - 10];
            self.add("restore", &[&[0], body])?;
            self.add("rdb", &[b"REDIS0013", &body[..1], b"\x01k", &body[1..], b"\xff"])?;
        }
        let effects = server.take_effects();
        self.add("replies", &[&[2], &effects[..effects.len().min(100)]])?;
        self.add("aof", &[&effects[..effects.len().min(2000)]])
    }
}
