//! `list-compress-depth`: a list stays compressed however it has come to be, and whatever reads it.

use crate::support::Process;

#[test]
fn no_command_leaves_a_compressed_list_expanded() {
    let server = Process::start(&["--list-compress-depth", "1", "--enable-debug-command", "yes"]);
    let mut client = server.connect();
    let script = "for i = 1, 2000 do redis.call('RPUSH', 'jobs', i .. ('x'):rep(500)) end";
    client.call(&["EVAL", script, "0"]);
    let digest = client.ask("DEBUG DIGEST-VALUE jobs");
    for request in [
        "LRANGE jobs 0 -1",
        "LINDEX jobs 1000",
        "LPOS jobs absent RANK -1",
        "LINSERT jobs BEFORE absent new",
        "LREM jobs 0 absent",
        "SORT jobs ALPHA LIMIT 0 1",
        "SORT jobs BY nosort STORE jobs",
        "DEBUG OBJECT jobs",
        "SAVE",
        "DEBUG RELOAD",
    ] {
        client.call(&Vec::from_iter(request.split(' ')));
        assert_eq!(client.ask("DEBUG DIGEST-VALUE jobs"), digest, "after {request}");
        let bytes: usize = client.ask("MEMORY USAGE jobs SAMPLES 0").parse().unwrap();
        assert!(bytes < 60_000, "{bytes} bytes after {request}");
    }
}
