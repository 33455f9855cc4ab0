//! Data in bulk: `--pipe` sends it and `--rdb` fetches it.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::process;
use std::time::Duration;

use indicatif::ProgressBar;
use resp::Frame;

use super::annotations::Filter;
use super::progress;
use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::output::print;
use crate::reply::Reply;

const BYTES_BAR: &str = "{wide_bar} {bytes}/{total_bytes}";

/// The replies that `--pipe` has seen.
#[derive(Default)]
struct Count {
    replies: u64,
    errors: u64,
}

impl Count {
    fn add(&mut self, reply: &Frame, bar: &ProgressBar) {
        self.replies += 1;
        if let Frame::Error(_) = reply {
            self.errors += 1;
            bar.suspend(|| Error::Reply(reply.text()).report());
        }
    }
}

/// Sends standard input without an AOF's annotations, and counts the replies as they come. Once the
/// input has ended, each reply must come within `patience`.
pub fn pipe(server: &mut Connection, patience: Duration) -> Result<()> {
    // The echo of a word that the input cannot hold marks the last reply. A server that refuses
    // it, as for lack of a login, gets no input.
    let mark = format!("{:x}", RandomState::new().hash_one(()));
    server.call(&["ECHO", &mark])?;
    let bar = match input_size() {
        Some(size) => progress(Some(size), BYTES_BAR),
        None => progress(None, "{bytes} sent"),
    };
    let mut stdin = io::stdin().lock();
    // A server would run the lines of the values in it as commands.
    let start = stdin.fill_buf().map_err(Error::Input)?;
    if [&b"REDIS0"[..], b"VALKEY0"].iter().any(|signature| start.starts_with(signature)) {
        let advice = "it is an RDB snapshot; rewrite the AOF with aof-use-rdb-preamble no";
        return Err(Error::Usage(advice.into()));
    }
    let (mut count, mut filter) = (Count::default(), Filter::default());
    while let bytes @ [_, ..] = stdin.fill_buf().map_err(Error::Input)? {
        let sent = server.write(&filter.pass(bytes));
        let length = bytes.len();
        // If the server has hung up, its last reply gives the reason.
        while let Some(reply) = server.try_receive()? {
            count.add(&reply, &bar);
        }
        sent?;
        stdin.consume(length);
        bar.inc(length as u64);
    }
    let sent = server.write(b"\r\n").and_then(|()| server.send(&["ECHO", &mark]));
    loop {
        let explain = |error| match error {
            Error::Silent(time) => Error::SilentAfterInput(time),
            other => other,
        };
        match server.receive_within(patience).map_err(explain)? {
            Frame::Bulk(word) if word == mark.as_bytes() => break,
            reply => count.add(&reply, &bar),
        }
    }
    sent?;
    drop(bar);
    print(format!("errors: {}, replies: {}\n", count.errors, count.replies))?;
    if count.errors == 0 { Ok(()) } else { Err(Error::SomeFailed) }
}

/// The size of standard input, if it is a file.
fn input_size() -> Option<u64> {
    let metadata = File::from(io::stdin().as_fd().try_clone_to_owned().ok()?).metadata().ok()?;
    metadata.is_file().then_some(metadata.len())
}

/// What a snapshot is to hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    All,
    Functions,
}

/// Saves a snapshot. A file at `path` is replaced only by a whole one.
pub fn rdb(server: &mut Connection, path: &Path, contents: Contents) -> Result<()> {
    // A server that does not know this option sends later writes too, and they go unread.
    server.pipeline(&[vec![b"REPLCONF", b"rdb-only", b"1"]])?;
    if contents == Contents::Functions {
        // Only a diskless snapshot can leave the keys out.
        server.call(&["REPLCONF", "capa", "eof"])?;
        server.call(&["REPLCONF", "rdb-filter-only", "functions"])?;
    }
    if path == "-" {
        return download(server, |bytes| print(bytes)).map(drop);
    }
    let failed = |cause| Error::File(path.into(), cause);
    let partial = path.with_added_extension(format!("{}.part", process::id()));
    let mut file = File::create_new(&partial).map_err(failed)?;
    let saved = download(server, |bytes| file.write_all(bytes).map_err(failed)).and_then(|size| {
        file.sync_all().and_then(|()| fs::rename(&partial, path)).map_err(failed)?;
        Ok(size)
    });
    let size = saved.inspect_err(|_| drop(fs::remove_file(&partial)))?;
    print(format!("Saved {size} bytes to {}.\n", path.display()))
}

/// Asks as a replica would. The snapshot comes after a line with its size, or with a mark that
/// follows it again.
fn download(server: &mut Connection, mut sink: impl FnMut(&[u8]) -> Result<()>) -> Result<u64> {
    server.send(&["SYNC"])?;
    let waiting = progress(None, "The server is making the snapshot.");
    waiting.tick();
    let mut start = Vec::new();
    let (header, body) = loop {
        start.extend_from_slice(server.read()?);
        // Empty lines keep the connection alive while the snapshot is made.
        let text = start.trim_ascii_start();
        if let Some(end) = text.iter().position(|&byte| byte == b'\n') {
            break (String::from_utf8_lossy(text[..end].trim_ascii_end()), &text[end + 1..]);
        }
    };
    drop(waiting);
    if let Some(refusal) = header.strip_prefix('-') {
        return Err(Error::Refused("SYNC".into(), refusal.into()));
    }
    if let Some(mark) = header.strip_prefix("$EOF:") {
        return download_to_mark(server, body.to_vec(), mark.as_bytes(), sink);
    }
    let size = header.strip_prefix('$').and_then(|digits| digits.parse().ok());
    let size: u64 = size.ok_or(Error::Unexpected("SYNC"))?;
    let bar = progress(Some(size), BYTES_BAR);
    let mut bytes = body;
    let mut left = size;
    loop {
        let count = left.min(bytes.len() as u64);
        sink(&bytes[..count as usize])?;
        bar.inc(count);
        left -= count;
        if left == 0 {
            return Ok(size);
        }
        bytes = server.read()?;
    }
}

fn download_to_mark(
    server: &mut Connection,
    mut held: Vec<u8>,
    mark: &[u8],
    mut sink: impl FnMut(&[u8]) -> Result<()>,
) -> Result<u64> {
    let mut size = 0;
    loop {
        let is_over = held.ends_with(mark);
        let ready = held.len().saturating_sub(mark.len());
        sink(held.drain(..ready).as_slice())?;
        size += ready as u64;
        if is_over {
            return Ok(size);
        }
        held.extend_from_slice(server.read()?);
    }
}
