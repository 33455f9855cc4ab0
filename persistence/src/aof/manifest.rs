//! The manifest: a line for each file of the AOF, as pairs of a name and a value.
//!
//! ```text
//! file appendonly.aof.2.base.rdb seq 2 type b
//! file appendonly.aof.2.incr.aof seq 2 type i startoffset 1
//! ```

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use resp::quoting;

use super::{Error, Fault};
use crate::Storage;

const LONGEST_LINE: usize = 1024;

/// One file of the AOF.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Part {
    pub name: OsString,
    pub sequence: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub base: Option<Part>,
    /// Files that a rewrite has replaced, and that are yet to be removed, newest first.
    pub history: Vec<Part>,
    pub incr_files: Vec<Part>,
}

impl Manifest {
    pub fn read(storage: &dyn Storage, path: &Path) -> Result<Self, Error> {
        let mut text = Vec::new();
        let read = storage.read(path, 0).and_then(|mut file| file.read_to_end(&mut text));
        read.map_err(|error| Error::of(path, error))?;
        let mut manifest = Self::default();
        let mut offset = 0;
        for line in text.split_inclusive(|&byte| byte == b'\n') {
            let failed = |cause| Error { path: path.into(), offset, fault: Fault::Manifest(cause) };
            manifest.add_line(line).map_err(failed)?;
            offset += line.len() as u64;
        }
        if text.is_empty() {
            return Err(Error::of(path, Fault::Manifest("Found an empty AOF manifest")));
        }
        Ok(manifest)
    }

    fn add_line(&mut self, line: &[u8]) -> Result<(), &'static str> {
        const MALFORMED: &str =
            "Invalid AOF manifest file format: a line needs a file, a seq and a type";
        if line.starts_with(b"#") {
            return Ok(());
        }
        if line.len() > LONGEST_LINE {
            return Err("The AOF manifest file contains too long line");
        }
        let words = quoting::split(line.trim_ascii()).or(Err(MALFORMED))?;
        let (pairs, []) = words.as_chunks() else { return Err(MALFORMED) };
        let field = |wanted: &str| {
            let found = pairs.iter().find(|[name, _]| name.eq_ignore_ascii_case(wanted.as_bytes()));
            found.map(|[_, value]| &value[..]).ok_or(MALFORMED)
        };
        let name = OsStr::from_bytes(field("file")?);
        if Path::new(name).file_name() != Some(name) {
            return Err("The AOF manifest names a file by a path");
        }
        let sequence = object::number::parse_integer(field("seq")?).filter(|&number| number > 0);
        let part = Part { name: name.into(), sequence: sequence.ok_or(MALFORMED)? as u64 };
        match field("type")? {
            b"b" if self.base.is_some() => return Err("Found duplicate base file information"),
            b"b" => self.base = Some(part),
            b"h" => self.history.push(part),
            b"i" if self.incr_files.last().is_some_and(|last| last.sequence >= part.sequence) => {
                return Err("Found a non-monotonic sequence number");
            }
            b"i" => self.incr_files.push(part),
            _ => return Err("Unknown AOF file type"),
        }
        Ok(())
    }

    /// The files that hold the data, in their order.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.incr_files)
    }

    /// Where those files lie, if the manifest lies in `directory`.
    pub fn paths(&self, directory: &Path) -> Vec<PathBuf> {
        self.parts().map(|part| directory.join(&part.name)).collect()
    }

    pub fn to_text(&self) -> String {
        let kinds = [('b', self.base.as_slice()), ('h', &self.history), ('i', &self.incr_files)];
        let lines = kinds.into_iter().flat_map(|(kind, parts)| {
            parts.iter().map(move |Part { name, sequence }| {
                let name = quoting::quote_if_needed(name.as_bytes());
                format!("file {name} seq {sequence} type {kind}\n")
            })
        });
        lines.collect()
    }
}
