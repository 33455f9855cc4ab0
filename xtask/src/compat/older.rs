//! What Redis 8.2 lacks or does otherwise, and so is left out when that is the peer.

use super::words::Words;
use crate::connection::Command;

/// The release of Redis whose replies are right.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reference {
    /// 8.6, which our server follows.
    Current,
    Older,
}

impl Reference {
    /// What a `redis_version` stands for.
    pub fn of(version: &str) -> Self {
        let numbers = version.split('.').map(|number| number.parse().unwrap_or(0));
        if numbers.lt([8, 6]) { Self::Older } else { Self::Current }
    }

    /// Whether this release answers the command as the current one does.
    pub fn knows(self, words: &Command) -> bool {
        self == Self::Current
            || match words.name().as_str() {
                "DELEX" | "DIGEST" | "MSETEX" | "XCFGSET" | "XIDMPRECORD" => false,
                "NOSUCHCOMMAND" => words.len() > 1,
                "SET" => !words.has(&["IFEQ", "IFNE", "IFDEQ", "IFDNE"]),
                "XREAD" | "XREADGROUP" => !words.has(&["CLAIM"]),
                "XADD" | "XTRIM" => {
                    let trims_by_group = words.has(&["~"]) && words.has(&["ACKED", "DELREF"]);
                    !trims_by_group && !words.has(&["IDMP", "IDMPAUTO"])
                }
                // Their options had one order, and other errors.
                "HEXPIRE" | "HPEXPIRE" | "HEXPIREAT" | "HPEXPIREAT" | "HGETEX" | "HSETEX" => false,
                _ => true,
            }
    }
}
