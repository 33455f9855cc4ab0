//! What the tasks ask a running server, each time on a new connection.

use anyhow::{Context, Result, bail};
use resp::Frame;

use super::Server;
use crate::connection::{Command, command};

impl Server {
    /// The reply to `line`, which must be a string or an integer.
    pub fn ask(&self, line: &str) -> Result<String> {
        match self.connect()?.ask(&[command(line)])?.pop() {
            Some(Frame::Bulk(text) | Frame::Status(text)) => {
                Ok(String::from_utf8_lossy(&text).into())
            }
            Some(Frame::Integer(number)) => Ok(number.to_string()),
            other => bail!("{line} gave {other:?}"),
        }
    }

    /// The text of its `INFO`.
    pub fn info(&self) -> Result<String> {
        self.ask("INFO")
    }

    /// One field of its `INFO`.
    pub fn figure(&self, name: &str) -> Result<String> {
        let info = self.info()?;
        let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        Ok(value.with_context(|| format!("INFO has no {name}"))?.into())
    }

    /// One that is a number.
    pub fn number(&self, name: &str) -> Result<f64> {
        Ok(self.figure(name)?.parse()?)
    }

    /// DBSIZE counts a key until it is reclaimed, and touches none.
    pub fn key_count(&self) -> Result<i64> {
        Ok(self.ask("DBSIZE")?.parse()?)
    }

    /// How far it has come in the replication stream.
    pub fn offset(&self) -> Result<u64> {
        Ok(self.figure("master_repl_offset")?.parse()?)
    }

    /// Whether a replica has its primary's data, and the link.
    pub fn is_linked(&self) -> Result<bool> {
        Ok(self.figure("master_link_status")? == "up")
    }

    /// Whether it is a Valkey.
    pub fn is_valkey(&self) -> bool {
        self.figure("valkey_version").is_ok()
    }

    /// The `MIGRATE` that has another server move `keys` to this one.
    pub fn migration(&self, database: u32, keys: Vec<Vec<u8>>) -> Command {
        let port = self.address.port();
        [command(&format!("MIGRATE 127.0.0.1 {port}  {database} 5000 KEYS")), keys].concat()
    }

    /// Whether it has JSON and the probabilistic types.
    pub fn has_modules(&self) -> Result<bool> {
        let info = self.info()?;
        Ok(["module:name=ReJSON,", "module:name=bf,"].iter().all(|line| info.contains(line)))
    }
}
