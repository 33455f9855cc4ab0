//! What Redis 8.2 lacks or does otherwise, and so is left out when that is the peer.

use anyhow::Result;

use super::modules;
use super::words::Words;
use crate::connection::Command;
use crate::server::Server;

/// The server whose replies are right.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Reference {
    /// Whether it is Redis 8.6, which our server follows.
    pub is_current: bool,
    /// Whether it has RedisJSON and RedisBloom.
    pub has_modules: bool,
}

impl Reference {
    /// What `server` is.
    pub fn of(server: &Server) -> Result<Self> {
        let version = server.figure("redis_version")?;
        let numbers = version.split('.').map(|number| number.parse().unwrap_or(0));
        Ok(Self { is_current: numbers.ge([8, 6]), has_modules: server.has_modules()? })
    }

    /// Whether it answers the command as the current release does.
    pub fn knows(self, words: &Command) -> bool {
        if self.has_modules && !modules::is_safe(words) {
            return false;
        }
        self.is_current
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
