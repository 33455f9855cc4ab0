//! Whether two servers, which may be of different kinds and releases, hold the same data.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use resp::Frame;
use resp::quoting::quote;

use crate::compat::compare::without_unused_idmp;
use crate::compat::report::describe;
use crate::connection::Command;
use crate::frames::elements;
use crate::server::Server;

/// Fails unless both answer `readers` alike. The TTLs of keys may differ by `slack`.
pub fn ensure_equal(
    one: &Server,
    other: &Server,
    readers: &[Command],
    slack: Duration,
) -> Result<()> {
    ensure!(readers.iter().any(|argv| argv[0] == b"TYPE"), "there is no key to compare");
    let first = differences(one, other, readers, slack)?.into_values().next();
    first.map_or(Ok(()), |difference| Err(anyhow!(difference)))
}

/// A description of each difference, by the index of its reader.
pub fn differences(
    one: &Server,
    other: &Server,
    readers: &[Command],
    slack: Duration,
) -> Result<BTreeMap<usize, String>> {
    let mut differences = BTreeMap::new();
    let (expected, found) =
        (one.connect()?.pipeline(readers)?, other.connect()?.pipeline(readers)?);
    for (index, ((argv, expected), found)) in readers.iter().zip(expected).zip(found).enumerate() {
        let agrees = match (&argv[0][..], &expected, &found) {
            (b"PEXPIRETIME", Frame::Integer(expected), Frame::Integer(found)) => {
                Duration::from_millis(expected.abs_diff(*found)) <= slack
            }
            (name @ b"XINFO", ..) => {
                let [expected, found] = [&expected, &found].map(without_unused_idmp);
                comparable(name, &expected) == comparable(name, &found)
            }
            (name, ..) => comparable(name, &expected) == comparable(name, &found),
        };
        if !agrees {
            let [expected, found] = [&expected, &found].map(describe);
            let reader = quote(&argv.join(&b' '));
            differences
                .insert(index, format!("{reader} differs:\n{expected:.2000}\n{found:.2000}"));
        }
    }
    Ok(differences)
}

/// A reply without an order that means nothing, and without what depends on the time or the layout.
fn comparable(name: &[u8], reply: &Frame) -> Frame {
    // `lag` follows from the other figures, and Valkey works it out otherwise.
    const UNSTABLE: [&str; 5] =
        ["lag", "seen-time", "active-time", "radix-tree-keys", "radix-tree-nodes"];
    let Some(parts) = elements(reply) else { return reply.clone() };
    let mut parts: Vec<_> = parts.into_iter().map(|part| comparable(name, part)).collect();
    match name {
        b"KEYS" | b"SMEMBERS" => parts.sort(),
        b"HGETALL" => parts.as_chunks_mut::<2>().0.sort(),
        // Redis 7.0 prints a score with more digits.
        b"ZRANGE" => {
            for [_, score] in parts.as_chunks_mut().0 {
                if let Frame::Bulk(digits) = score
                    && let Ok(number) = String::from_utf8_lossy(digits).parse::<f64>()
                {
                    *digits = number.to_le_bytes().into();
                }
            }
        }
        b"XINFO" => {
            for [field, value] in parts.as_chunks_mut().0 {
                if UNSTABLE.iter().any(|&unstable| *field == Frame::Bulk(unstable.into())) {
                    *value = Frame::Null;
                }
            }
        }
        _ => {}
    }
    Frame::Array(parts)
}
