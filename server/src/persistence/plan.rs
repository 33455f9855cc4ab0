//! All that it takes to write a snapshot, apart from the keys.

use std::io::{self, Write};

use ::persistence::aof::write_commands;
use ::persistence::rdb::{self, Extras, SaveOptions, Threads};
use ::persistence::snapshot::Form;
use db::{Expiry, Keyspace, Order, Policy};

use super::save::style;
use crate::REDIS_VERSION;
use crate::server::Server;
use crate::state::persistence::log_losses;
use crate::support::memory;

pub struct Plan {
    pub form: Form,
    pub options: SaveOptions,
    /// A replica may ask for a snapshot without any.
    pub has_keys: bool,
}

impl Plan {
    /// The plan for the server's RDB file, for the caller to adjust.
    pub fn new(server: &Server) -> Self {
        let libraries = server.scripting.functions.sources();
        let mut extras = Extras { aux: Vec::new(), libraries };
        extras.add_aux("redis-ver", REDIS_VERSION);
        extras.add_aux("redis-bits", usize::BITS);
        extras.add_aux("ctime", server.clock.unix().as_secs());
        extras.add_aux("used-mem", memory::used());
        let may_be_continued = server.replication.stamp(&mut extras, &server.effects);
        let drops_expired = server.keyspace.expiry == Expiry::Reclaim && !may_be_continued;
        let options = SaveOptions {
            style: style(&server.config),
            omit_checksum: !server.config.snapshots.checksum,
            with_history: matches!(
                server.config.memory.policy.victims,
                Some(Policy(_, Order::Recency | Order::Frequency))
            ),
            drop_due: drops_expired.then(|| server.keyspace.now()),
            threads: Threads::One,
            extras,
        };
        Self { form: Form::Rdb(server.config.snapshots.target), options, has_keys: true }
    }

    /// Writes a snapshot of a keyspace that stands still: in the foreground, or in a child.
    pub fn write(
        &self,
        keyspace: &Keyspace,
        sink: &mut (dyn Write + Send),
        after_key: &mut dyn FnMut(),
    ) -> io::Result<()> {
        let keyspace = if self.has_keys { keyspace } else { &Keyspace::new(1, 0) };
        match self.form {
            Form::Rdb(target) => {
                rdb::save_for(target, keyspace, &self.options, sink, after_key).map(log_losses)
            }
            Form::Commands(annotations) => {
                let libraries = &self.options.extras.libraries;
                write_commands(keyspace, libraries, annotations, sink, after_key)
            }
            _ => unreachable!("no plan has another form"),
        }
    }
}
