//! The commands that `DEBUG SET-DISABLE-DENY-SCRIPTS 1` opens to scripts.

use resp::Frame;
use tempfile::tempdir;

use crate::persistence::{self, session};
use crate::replication::{Connection, follow, start};

const NOT_ALLOWED: &str = "This Redis command is not allowed from script";

/// A command or subcommand that has the flag `noscript`.
struct Barred {
    /// Its name, and as many empty arguments as it needs.
    argv: Vec<String>,
    is_opened: bool,
}

/// Those among the `rows` of `COMMAND`.
fn barred(rows: &Frame) -> Vec<Barred> {
    let Frame::Array(rows) = rows else { panic!("{rows:?} is no list") };
    let mut found = Vec::new();
    for row in rows {
        let Frame::Array(row) = row else { panic!("{row:?} is no row") };
        let [Frame::Bulk(name), Frame::Integer(arity), Frame::Array(flags), .., subcommands] =
            &row[..]
        else {
            panic!("{row:?} is no row")
        };
        let has = |flag: &str| flags.contains(&Frame::Status(flag.into()));
        if has("noscript") {
            let name = String::from_utf8_lossy(name);
            let mut argv = Vec::from_iter(name.split('|').map(String::from));
            argv.resize(arity.unsigned_abs() as usize, String::new());
            found.push(Barred { argv, is_opened: has("admin") && !has("no_multi") });
        }
        found.extend(barred(subcommands));
    }
    found
}

/// Whether a script gets as far as the command, which may then fail for its own reasons.
fn is_let_through(client: &mut Connection, command: &Barred) -> bool {
    let script = "local r = redis.pcall(unpack(ARGV)) return type(r) == 'table' and r.err";
    let argv = ["EVAL", script, "0"].into_iter().chain(command.argv.iter().map(String::as_str));
    let reply = client.call(&Vec::from_iter(argv));
    !matches!(reply, Frame::Bulk(error) if error.ends_with(NOT_ALLOWED.as_bytes()))
}

#[test]
fn only_the_administrative_commands_that_a_transaction_may_hold_are_opened() {
    let (_server, mut client) = start(&[]);
    let commands = barred(&client.call(&["COMMAND"]));
    for (name, is_opened) in [("debug", true), ("save", false), ("multi", false)] {
        assert!(commands.iter().any(|it| it.argv[0] == name && it.is_opened == is_opened));
    }
    for switch in ["0", "1", "0"] {
        client.call(&["DEBUG", "SET-DISABLE-DENY-SCRIPTS", switch]);
        for command in &commands {
            let expected = switch == "1" && command.is_opened;
            assert_eq!(is_let_through(&mut client, command), expected, "{:?}", command.argv);
        }
    }
}

#[test]
fn the_writes_around_such_a_command_reach_the_aof_and_the_replica_once() {
    const AOF: &str = "--appendonly yes --appendfsync always --repl-diskless-sync-delay 0";
    let script = "redis.call('INCR', 'n') redis.call(unpack(ARGV)) return redis.call('INCR', 'n')";
    for line in [
        "ACL SETUSER guest on",
        "BGREWRITEAOF",
        "BGSAVE",
        "CLIENT KILL TYPE replica",
        "CLIENT PAUSE 1 WRITE",
        "CONFIG RESETSTAT",
        "CONFIG SET appendfsync no",
        "DEBUG CHANGE-REPL-ID",
        "REPLCONF GETACK *",
        "REPLICAOF NO ONE",
    ] {
        let dir = tempdir().unwrap();
        let (primary, (_replica, mut reader)) = (persistence::start(dir.path(), AOF), start(&[]));
        let mut writer = primary.connect();
        follow(&mut reader, primary.port());
        writer.await_info(&["rdb_bgsave_in_progress:0"]);
        writer.ask("DEBUG SET-DISABLE-DENY-SCRIPTS 1");
        let argv = Vec::from_iter(["EVAL", script, "0"].into_iter().chain(line.split(' ')));
        assert_eq!(writer.call(&argv), Frame::Integer(2), "{line}");
        assert_eq!(writer.ask("WAIT 1 0"), "1", "{line}");
        assert_eq!(reader.ask("GET n"), "2", "{line}");
        writer.await_info(&["aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]);
        drop(primary);
        assert_eq!(session(dir.path(), AOF, &["GET n"]), "2", "{line}");
    }
}
