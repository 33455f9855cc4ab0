//! The subcommands of `DEBUG` that make and examine data.

use std::io::Write;

use db::{Class, Content, Entry, Event, Ttl};
use object::listpack::Listpack;
use object::{Element, Encoding, Field, Hash, List, Run, Value};

use crate::commands::prelude::*;
use crate::persistence::save;

/// The key that the next argument names, even if it has expired and is not yet deleted.
fn entry<'a>(session: &'a Session<'_>, mut args: Args<'_>) -> Result<&'a Entry, Error> {
    let database = session.server.keyspace.database(session.server.clients[session.client].db);
    database.table().get(args.bytes()?).ok_or(Error::NO_SUCH_KEY)
}

pub fn object(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let entry = entry(session, args)?;
    let keyspace = &session.server.keyspace;
    let mut line = format!(
        "Value at:{:p} refcount:1 encoding:{}",
        entry.key().as_ptr(),
        entry.encoding().name()
    );
    // A payload has a byte before the value, and ten after it.
    let serialized = save::dump(&session.server.config, entry);
    line += &format!(" serializedlength:{}", serialized.len() - 11);
    if let Some(idle) = keyspace.idle_seconds(entry) {
        line += &format!(
            " lru:{} lru_seconds_idle:{idle}",
            keyspace.lru_clock().wrapping_sub(idle) & 0xFF_FFFF
        );
    }
    if entry.encoding() == Encoding::Quicklist {
        let list = entry.get::<List>()?;
        let list = list.for_iterating();
        let nodes = list.runs().len();
        let bytes = list.runs().map(|run| measure(run).1);
        line += &format!(
            " ql_nodes:{nodes} ql_avg_node:{:.2} ql_listpack_max:{} ql_compressed:{} \
             ql_uncompressed_size:{}",
            list.len() as f64 / nodes as f64,
            session.server.config.thresholds.list_max_listpack_size,
            u8::from(list.is_compressed()),
            bytes.sum::<usize>(),
        );
    }
    session.reply().status(line);
    Ok(())
}

/// The elements and the bytes of a list's node.
fn measure(run: Run<'_>) -> (usize, usize) {
    match run {
        Run::Packed(listpack) => (listpack.len(), listpack.as_bytes().len()),
        Run::Plain(element) => (1, element.len()),
    }
}

pub fn quicklist(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    let entry = entry(session, args)?;
    if entry.encoding() != Encoding::Quicklist {
        return Err(Error::new("ERR Not a quicklist encoded object."));
    }
    let describe = |(elements, bytes)| format!("{elements} elements in {bytes} bytes");
    let lines = entry.get::<List>()?.for_iterating().runs().map(measure).map(describe).collect();
    print(session, "Quicklist", lines)
}

pub fn listpack(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    const OTHER_ENCODING: Error = Error::new("ERR Not a listpack encoded object.");
    let entry = entry(session, args)?;
    let quote = |element: Element<'_>| resp::quoting::quote(&element.text());
    let lines = match entry.encoding() {
        Encoding::Listpack => {
            let listpack = match &*entry.value() {
                Value::Hash(hash) => hash.to_listpack(),
                other => other.compact().map(<[u8]>::to_vec).and_then(Listpack::from_bytes),
            };
            listpack.ok_or(OTHER_ENCODING)?.iter().map(quote).collect()
        }
        Encoding::ListpackEx => {
            let describe = |field: Field<'_>| {
                let expires_at = field.deadline.unwrap_or(0);
                format!("{} {} {expires_at}", quote(field.name), quote(field.value))
            };
            entry.get::<Hash>()?.iter().map(describe).collect()
        }
        _ => return Err(OTHER_ENCODING),
    };
    print(session, "Listpack", lines)
}

fn print(session: &mut Session<'_>, structure: &str, lines: Vec<String>) -> Outcome {
    writeln!(std::io::stdout(), "{}", lines.join("\n"))
        .map_err(|error| Error::format(format_args!("ERR Error writing to stdout: {error}")))?;
    session.reply().status(format!("{structure} structure printed on stdout"));
    Ok(())
}

pub fn populate(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    const POPULATED: Event = Event::new(Class::String, "set");
    let count = args.count()?;
    let prefix = args.optional().unwrap_or(b"key");
    let size = if args.is_empty() { 0 } else { args.count()? };
    if size > session.server.config.network.proto_max_bulk_len {
        return Err(Error::STRING_TOO_LONG);
    }
    let db = session.caller().db;
    let server = &mut *session.server;
    for number in 0..count {
        let key = [prefix, format!(":{number}").as_bytes()].concat();
        let mut value = format!("value:{number}").into_bytes();
        if size > 0 {
            value.resize(size, 0);
        }
        let mut db = server.keyspace.db(db);
        let mut place = db.place(&key);
        if !place.exists() {
            place.put(Content::String(&value), Ttl::Forever, POPULATED);
        }
        crate::dispatch::read_journal(server, Some(session.client));
    }
    session.ok()
}
