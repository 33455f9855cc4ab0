//! A line of rules for `ACL SETUSER`, then commands to check against them. The rules that
//! `ACL LIST` shows must make the same user again.
#![no_main]

use fuzz::{Server, lines, values, words};
use resp::Frame;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let mut lines = lines(text).map(words);
    let Some(rules) = lines.next() else { return };
    let commands = Vec::from_iter(lines);
    Server::shared(|server| {
        if !values::is_ok(&define(server, &rules)) {
            return;
        }
        let shown = shown_rules(server);
        let verdicts = verdicts_on(server, &commands);
        // A parenthesis in a selector's pattern cannot be told from the selector's end.
        if shown.iter().filter(|word| word.ends_with(b")")).count()
            == shown.iter().filter(|word| word.starts_with(b"(")).count()
        {
            values::assert_ok(define(server, &shown));
            assert_eq!(shown_rules(server), shown);
            assert_eq!(verdicts_on(server, &commands), verdicts);
        }
    });
});

fn call(server: &mut Server, subcommand: &str, rest: &[Vec<u8>]) -> Frame {
    let start = [b"ACL", subcommand.as_bytes(), b"u"];
    server.call(&start.into_iter().chain(rest.iter().map(Vec::as_slice)).collect::<Vec<_>>())
}

fn define(server: &mut Server, rules: &[Vec<u8>]) -> Frame {
    call(server, "DELUSER", &[]);
    call(server, "SETUSER", rules)
}

fn shown_rules(server: &mut Server) -> Vec<Vec<u8>> {
    call(server, "GETUSER", &[]);
    let Frame::Array(users) = server.run("ACL LIST") else { panic!("ACL LIST has failed") };
    let [_, Frame::Bulk(line)] = &users[..] else { panic!("the users are {users:?}") };
    line.split(|&byte| byte == b' ').skip(2).map(Vec::from).collect()
}

/// `ACL DRYRUN` runs nothing.
fn verdicts_on(server: &mut Server, commands: &[Vec<Vec<u8>>]) -> Vec<Frame> {
    commands.iter().map(|command| call(server, "DRYRUN", command)).collect()
}
