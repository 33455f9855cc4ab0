//! `MONITOR`: clients that are sent every command, except the admin ones.

use std::time::Duration;

use resp::Argv;
use resp::quoting::quote;

use super::secrets::redacted;
use crate::client::{ClientKey, Clients};
use crate::net::SocketKind;
use crate::spec::{Command, Flag};

#[derive(Default)]
pub struct Monitors(Vec<ClientKey>);

impl Monitors {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns false if the client is a monitor already.
    pub fn add(&mut self, clients: &mut Clients, client: ClientKey) -> bool {
        let is_new = !std::mem::replace(&mut clients[client].monitoring, true);
        self.0.extend(is_new.then_some(client));
        is_new
    }

    /// Shows a command of `client` to every monitor.
    pub fn feed(
        &self,
        client: ClientKey,
        command: &Command,
        argv: Argv<'_>,
        clients: &mut Clients,
        time: Duration,
    ) {
        let client = &clients[client];
        if command.has(Flag::Admin) {
            return;
        }
        let source = match &client.connection {
            None => "lua".into(),
            Some(it) if it.kind == SocketKind::Unix => {
                format!("unix:{}", it.peer_address.strip_suffix(":0").unwrap_or_default())
            }
            Some(it) => it.peer_address.clone(),
        };
        let db = client.db.number();
        let mut line = format!("{}.{:06} [{db} {source}]", time.as_secs(), time.subsec_micros());
        for arg in redacted(command.name, argv) {
            line.extend([" ", &quote(arg)]);
        }
        for &monitor in &self.0 {
            clients.push(monitor, |reply| reply.status(&line));
        }
    }

    pub fn forget(&mut self, clients: &mut Clients, client: ClientKey) {
        if std::mem::take(&mut clients[client].monitoring) {
            self.0.retain(|&monitor| monitor != client);
        }
    }
}
