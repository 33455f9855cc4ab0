//! A configuration file, whose lines also go through `CONFIG SET`. What `CONFIG REWRITE` then
//! writes must give the next start the same settings.
#![no_main]

use std::fs;

use fuzz::{Server, confinement, lines, values, words};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let is_allowed = |line: &&[u8]| {
        let others = ["#", "user ", "rename-command "];
        let is_other = others.iter().any(|start| line.starts_with(start.as_bytes()));
        // A carriage return would start another line, and a NUL another encoding.
        let is_plain = !line.contains(&b'\r') && !line.contains(&0);
        is_plain && (is_other || confinement::allows_setting(line))
    };
    let lines: Vec<_> = lines(text).filter(is_allowed).collect();
    let (in_file, at_run_time) = lines.split_at(lines.len().div_ceil(2));
    let Some(mut server) = start(&in_file.join(&b'\n')) else { return };
    // Under other names, the commands below could mean anything.
    if in_file.iter().any(|line| line.starts_with(b"rename-command")) {
        return;
    }
    for line in at_run_time.iter().filter(|line| confinement::allows_setting(line)) {
        if let [name, values @ ..] = &words(line)[..] {
            server.call(&[b"CONFIG", b"SET", name, &values.join(&b' ')]);
        }
    }
    server.run("INFO everything");
    if !values::is_ok(&server.run("CONFIG REWRITE")) {
        return;
    }
    let rewritten = fs::read_to_string(server.path(FILE)).unwrap_or_default();
    // The flags come again, and the directory is another.
    let kept: Vec<_> = rewritten.lines().filter(|line| !line.starts_with("dir ")).collect();
    let mut next = start(kept.join("\n").as_bytes()).expect("the rewritten file loads");
    let settings = "CONFIG GET [aelmnqrtz]* h[az]* s[ehlt]*";
    if let (reply @ resp::Frame::Array(_), false) = (next.run(settings), rewritten.is_empty()) {
        assert!(reply == server.run(settings), "the next start differs with:\n{rewritten}");
    }
});

const FILE: &str = "redis.conf";

fn start(text: &[u8]) -> Option<Server> {
    let directory = Server::scratch_directory();
    let path = directory.path().join(FILE);
    fs::write(&path, text).unwrap();
    Server::start(directory, Some(&path), "").ok()
}
