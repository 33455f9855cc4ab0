//! Walking over the keys, for `--scan` and the reports.

use std::thread;

use resp::Frame;

use super::progress;
use crate::connection::Connection;
use crate::error::{Error, Result};
use crate::format::Style;
use crate::input::unquote;
use crate::options::Options;
use crate::output::print;
use crate::reply::Reply;

/// Each type, the command that gives its length, and what that counts.
const LENGTHS: [(&str, &str, &str); 6] = [
    ("string", "STRLEN", "bytes"),
    ("list", "LLEN", "items"),
    ("hash", "HLEN", "fields"),
    ("set", "SCARD", "members"),
    ("zset", "ZCARD", "members"),
    ("stream", "XLEN", "entries"),
];

fn pattern(options: &Options) -> Result<Vec<u8>> {
    let quoted = options.quoted_pattern.as_ref().map(|it| unquote(it.as_bytes()));
    quoted.unwrap_or_else(|| Ok(options.pattern.clone().into()))
}

/// Passes each batch of keys to `visit`.
fn scan(
    server: &mut Connection,
    options: &Options,
    mut visit: impl FnMut(&mut Connection, &[Frame]) -> Result<()>,
) -> Result<()> {
    let (pattern, count) = (pattern(options)?, options.count.to_string());
    let mut cursor = options.cursor.to_string();
    loop {
        let request = [b"SCAN", cursor.as_bytes(), b"MATCH", &pattern, b"COUNT", count.as_bytes()];
        let reply = server.call(&request)?;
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
pub fn list(server: &mut Connection, options: &Options, style: Style<'_>) -> Result<()> {
    let style = if let Style::Raw { .. } | Style::Csv = style { Style::LINES } else { style };
    scan(server, options, |_, keys| {
        print(Vec::from_iter(keys.iter().flat_map(|key| style.render(key))))
    })
}

/// What a report ranks keys by.
#[derive(Clone, Copy)]
pub enum Measure {
    Length,
    /// With the number of elements to sample, unless that is left to the server.
    Memory(Option<u64>),
    Frequency,
}

impl Measure {
    /// The words before the key in the command that measures a `kind` of key.
    fn command(self, kind: &str) -> Vec<&'static str> {
        match (self, LENGTHS.iter().find(|row| row.0 == kind)) {
            (Self::Length, Some(&(_, command, _))) => vec![command],
            (Self::Length | Self::Memory(_), _) => vec!["MEMORY", "USAGE"],
            (Self::Frequency, _) => vec!["OBJECT", "FREQ"],
        }
    }

    pub fn unit(self, kind: &str) -> &'static str {
        match (self, LENGTHS.iter().find(|row| row.0 == kind)) {
            (Self::Length, Some(&(.., unit))) => unit,
            (Self::Length | Self::Memory(_), _) => "bytes",
            (Self::Frequency, _) => "on the LFU counter",
        }
    }

    /// The figure of each key. One may have gone, or changed its type, since it was listed.
    fn take(
        self,
        server: &mut Connection,
        keys: &[Frame],
        kinds: &[String],
    ) -> Result<Vec<Option<u64>>> {
        let samples = match self {
            Self::Memory(Some(count)) => vec!["SAMPLES".into(), count.to_string()],
            _ => Vec::new(),
        };
        let requests = Vec::from_iter(keys.iter().zip(kinds).map(|(key, kind)| {
            let words = self.command(kind).into_iter().map(str::as_bytes).chain([key.bytes()]);
            words.chain(samples.iter().map(String::as_bytes)).collect()
        }));
        let figure = |(reply, kind): (Frame, &String)| match reply {
            Frame::Integer(figure) => Ok(Some(figure.unsigned_abs())),
            _ if reply.bytes().starts_with(b"WRONGTYPE") => Ok(None),
            _ => reply.accepted(&self.command(kind).join(" ")).map(|_| None),
        };
        server.pipeline(&requests)?.into_iter().zip(kinds).map(figure).collect()
    }
}

/// Passes each key to `visit`, with its type and a figure for each of `measures`.
pub fn measure_all<const N: usize>(
    server: &mut Connection,
    options: &Options,
    measures: [Measure; N],
    mut visit: impl FnMut(&[u8], String, [u64; N]),
) -> Result<()> {
    // A cluster's replica needs this, and any other server refuses it.
    server.pipeline(&[vec![b"READONLY"]])?;
    let Frame::Integer(total) = server.call(&["DBSIZE"])? else {
        return Err(Error::Unexpected("DBSIZE"));
    };
    let bar = match &pattern(options)?[..] {
        b"*" => progress(total.try_into().ok(), "{wide_bar} {pos}/{len} keys"),
        _ => progress(None, "{pos} keys match"),
    };
    scan(server, options, |server, keys| {
        let requests = Vec::from_iter(keys.iter().map(|key| vec![b"TYPE", key.bytes()]));
        let kinds =
            server.pipeline(&requests)?.into_iter().map(|kind| Ok(kind.accepted("TYPE")?.text()));
        let kinds = kinds.collect::<Result<Vec<_>>>()?;
        let columns = measures.iter().map(|measure| measure.take(server, keys, &kinds));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        for (index, (key, kind)) in keys.iter().zip(kinds).enumerate() {
            let figures = Vec::from_iter(columns.iter().filter_map(|column| column[index]));
            // A key that lacks one of its figures is left out.
            if let Ok(figures) = figures.try_into() {
                visit(key.bytes(), kind, figures);
            }
        }
        bar.inc(keys.len() as u64);
        Ok(())
    })
}
