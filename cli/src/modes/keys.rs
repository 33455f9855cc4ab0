//! Walks over the keys: `--scan`, and the reports of big and hot keys.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::thread;

use resp::Frame;
use resp::quoting::quote;

use super::progress;
use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::format::Style;
use crate::options::Options;
use crate::output::print;
use crate::reply::Reply;

/// How many keys of each type a report names.
const TOP: usize = 5;
const BAR_WIDTH: u128 = 24;

/// Each type, the command that gives its length, and what that counts.
const LENGTHS: [(&str, &str, &str); 6] = [
    ("string", "STRLEN", "bytes"),
    ("list", "LLEN", "items"),
    ("hash", "HLEN", "fields"),
    ("set", "SCARD", "members"),
    ("zset", "ZCARD", "members"),
    ("stream", "XLEN", "entries"),
];

/// Passes each batch of keys to `visit`.
fn scan(
    server: &mut Connection,
    options: &Options,
    mut visit: impl FnMut(&mut Connection, &[Frame]) -> Result<()>,
) -> Result<()> {
    let mut cursor = String::from("0");
    loop {
        let reply = server.call(&["SCAN", &cursor, "MATCH", &options.pattern, "COUNT", "100"])?;
        let [next, keys] = reply.elements() else { return Err(Error::Unexpected("SCAN")) };
        visit(server, keys.elements())?;
        cursor = next.text();
        if cursor == "0" {
            return Ok(());
        }
        thread::sleep(options.interval.unwrap_or_default());
    }
}

/// Prints every key.
pub fn list(server: &mut Connection, options: &Options, style: Style) -> Result<()> {
    scan(server, options, |_, keys| {
        print(Vec::from_iter(keys.iter().flat_map(|key| style.render(key))))
    })
}

/// What a report ranks keys by.
#[derive(Clone, Copy)]
pub enum Measure {
    Length,
    Memory,
    Frequency,
}

impl Measure {
    /// The words before the key in the command that measures a `kind` of key, and the unit.
    fn method(self, kind: &str) -> (Vec<&'static str>, &'static str) {
        match (self, LENGTHS.iter().find(|row| row.0 == kind)) {
            (Self::Length, Some(&(_, command, unit))) => (vec![command], unit),
            (Self::Length | Self::Memory, _) => (vec!["MEMORY", "USAGE"], "bytes"),
            (Self::Frequency, _) => (vec!["OBJECT", "FREQ"], "on the LFU counter"),
        }
    }
}

/// The keys of one type.
#[derive(Default)]
struct Tally {
    keys: u64,
    total: u128,
    top: Vec<(Reverse<u64>, Vec<u8>)>,
}

impl Tally {
    fn add(&mut self, key: &[u8], size: u64) {
        self.keys += 1;
        self.total += u128::from(size);
        let entry = (Reverse(size), key.to_vec());
        if let Err(place) = self.top.binary_search(&entry) {
            self.top.insert(place, entry);
            self.top.truncate(TOP);
        }
    }

    fn render(&self, kind: &str, unit: &str) -> String {
        let Self { keys, total, top } = self;
        let mean = *total as f64 / *keys as f64;
        let mut text = format!("\n{kind}: {keys} keys, {total} {unit}, {mean:.2} on average\n");
        for (Reverse(size), key) in top {
            let width = (u128::from(*size) * BAR_WIDTH).div_ceil(top[0].0.0.max(1).into());
            let bar = "█".repeat(width as usize);
            text += &format!("  {bar:0$} {size:>10}  {1}\n", BAR_WIDTH as usize, quote(key));
        }
        text
    }
}

/// Prints each type's totals and its greatest keys.
pub fn report(server: &mut Connection, options: &Options, measure: Measure) -> Result<()> {
    // A cluster's replica needs this, and any other server refuses it.
    server.pipeline(&[vec![b"READONLY"]])?;
    let Frame::Integer(total) = server.call(&["DBSIZE"])? else {
        return Err(Error::Unexpected("DBSIZE"));
    };
    let bar = match options.pattern.as_str() {
        "*" => progress(total.try_into().ok(), "{wide_bar} {pos}/{len} keys"),
        _ => progress(None, "{pos} keys match"),
    };
    let mut tallies = BTreeMap::<String, Tally>::new();
    scan(server, options, |server, keys| {
        let requests = Vec::from_iter(keys.iter().map(|key| vec![b"TYPE", key.bytes()]));
        let kinds =
            server.pipeline(&requests)?.into_iter().map(|kind| Ok(kind.accepted("TYPE")?.text()));
        let kinds = kinds.collect::<Result<Vec<_>>>()?;
        let requests = Vec::from_iter(keys.iter().zip(&kinds).map(|(key, kind)| {
            measure.method(kind).0.into_iter().map(str::as_bytes).chain([key.bytes()]).collect()
        }));
        for ((key, kind), size) in keys.iter().zip(kinds).zip(server.pipeline(&requests)?) {
            // A key may have gone, or changed its type, since it was listed.
            if !size.bytes().starts_with(b"WRONGTYPE")
                && let Frame::Integer(size) = size.accepted(&measure.method(&kind).0.join(" "))?
            {
                tallies.entry(kind).or_default().add(key.bytes(), size.unsigned_abs());
            }
        }
        bar.inc(keys.len() as u64);
        Ok(())
    })?;
    drop(bar);
    print(format!("Sampled {} keys.\n", tallies.values().map(|tally| tally.keys).sum::<u64>()))?;
    tallies.iter().try_for_each(|(kind, tally)| print(tally.render(kind, measure.method(kind).1)))
}
