//! What `cargo xtask growth` has found, held as counts of [`object::work`]: with ten times as many of
//! something, a command that need not read them takes about as many steps.
#![cfg(test)]
#![cfg(debug_assertions)]

use std::ffi::OsString;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use object::work;
use redis_server_rs::simulation::Simulation;

struct Case {
    flags: &'static str,
    /// The smaller of the two sizes.
    n: usize,
    /// Requests, with ` ; ` between them, for each number up to the size. `#` is that number.
    fill: Fill,
    /// In these, `{n}` is the size and `{half}` half of it. An empty one is a turn of the cron.
    /// One that starts with `!` can be run only once.
    probes: &'static [&'static str],
}

enum Fill {
    OneClient(&'static str),
    /// Each number has a connection of its own.
    EachClient(&'static str),
}
use Fill::{EachClient, OneClient};

const ONE_LISTPACK: &str =
    "--stream-node-max-entries 0 --stream-node-max-bytes 0 --zset-max-listpack-entries 99999";

#[rustfmt::skip]
const CASES: &[Case] = &[
    Case { flags: "", n: 1000, fill: OneClient("RPUSH l element:# ; ZADD z # # ; SADD s m#"), probes: &[
        "SORT l BY nosort LIMIT 5 10",
        "SORT l BY nosort LIMIT 5 10 DESC",
        "SORT z BY nosort LIMIT {half} 10",
        "LPUSH l head ; LREM l 1 head",
        "MEMORY USAGE z",
        "SINTERCARD 2 s s LIMIT 2",
        "SDIFF s s ; ZDIFF 2 z z",
    ] },
    Case { flags: "--list-compress-depth 1 --list-max-listpack-size 4", n: 100, fill: OneClient("RPUSH l aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa#"), probes: &[
        "DUMP l",
    ] },
    Case { flags: ONE_LISTPACK, n: 300, fill: OneClient("XADD x # f v ; GEOADD g 1.# 1 # ; ZADD z # m#"), probes: &[
        "ZINCRBY z 3 m2 ; ZINCRBY z -3 m2",
        "XREVRANGE x + - COUNT 1 ; XINFO STREAM x ; XSETID x 99999",
        "XRANGE x {n} + ; XDEL x {n}",
        "GEOSEARCH g FROMMEMBER 1 BYRADIUS 500 km COUNT 1 ANY",
    ] },
    Case { flags: "", n: 50, fill: OneClient("XADD x # f v ; XGROUP CREATE x g# $"), probes: &[
        "XDELEX x DELREF IDS 1 {half} ; XDELEX x ACKED IDS 1 1",
        "XTRIM x MINID 3 ACKED ; XSETID x 99999",
        "MEMORY USAGE x",
    ] },
    Case { flags: "--maxmemory-clients 1gb", n: 40, fill: EachClient("WATCH k ; BLPOP empty 9999"), probes: &[
        "INFO clients threads",
        "CLIENT KILL ID 99999",
        "ACL SETUSER default on ; ACL SETUSER other on ; ACL DELUSER other",
    ] },
    Case { flags: "", n: 40, fill: EachClient("XGROUP CREATE x g# $ MKSTREAM ; XREADGROUP GROUP g# c BLOCK 0 STREAMS x >"), probes: &[
        "EXPIRE x 999 ; PERSIST x",
    ] },
    Case { flags: "", n: 40, fill: EachClient("XADD x #-1 f v ; XREAD BLOCK 0 STREAMS x 99999"), probes: &[
        "!XDEL x {n}-1",
        "!XTRIM x MINID 3",
    ] },
    Case { flags: "", n: 40, fill: EachClient("BLPOP k 0"), probes: &["INCR k ; DEL k"] },
    Case { flags: "", n: 1000, fill: OneClient("CLIENT TRACKING ON ; GET #"), probes: &["INFO stats", "!FLUSHALL ASYNC"] },
    Case { flags: "", n: 100, fill: OneClient("CLIENT TRACKING ON BCAST PREFIX #:"), probes: &["SET 1:key v"] },
    Case { flags: "", n: 100, fill: OneClient(r#"FUNCTION LOAD "\x23!lua name=l#\nredis.register_function('f#', function() end)""#), probes: &[
        "INFO memory",
    ] },
    Case { flags: "--databases {n}0", n: 30, fill: OneClient("SELECT # ; SET k v EX 999"), probes: &[""] },
];

struct Server(Simulation, #[expect(dead_code, reason = "it is kept")] tempfile::TempDir);

impl Server {
    fn start(flags: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut arguments = vec!["--dir".into(), OsString::from(directory.path())];
        arguments.extend(format!("--loglevel nothing {flags}").split_whitespace().map(Into::into));
        Self(Simulation::start(&arguments, 1_700_000_000_000, 1).unwrap(), directory)
    }

    fn run(&mut self, client: &mut UnixStream, requests: &str) {
        client.write_all((requests.replace(" ; ", "\r\n") + "\r\n").as_bytes()).unwrap();
        if requests.is_empty() {
            self.0.advance(Duration::from_millis(100));
        }
        self.0.settle().unwrap();
        let mut replies = Vec::new();
        _ = client.read_to_end(&mut replies);
        let replies = String::from_utf8_lossy(&replies);
        assert!(!replies.contains("-ERR"), "{requests}: {replies}");
    }
}

/// The steps of each probe, after a first run in which an index may be built.
fn steps(case: &Case, n: usize) -> Vec<usize> {
    let sized =
        |text: &str| text.replace("{n}", &n.to_string()).replace("{half}", &(n / 2).to_string());
    let mut server = Server::start(&sized(case.flags));
    let mut clients = vec![server.0.connect().unwrap()];
    for number in 1..=n {
        let (OneClient(requests) | EachClient(requests)) = case.fill;
        if let EachClient(_) = case.fill {
            clients.push(server.0.connect().unwrap());
        }
        server.run(clients.last_mut().unwrap(), &requests.replace('#', &number.to_string()));
    }
    let asker = &mut server.0.connect().unwrap();
    let measure = |&probe: &&str| {
        let probe = probe.strip_prefix('!').unwrap_or_else(|| {
            server.run(asker, &sized(probe));
            probe
        });
        work::of(|| server.run(asker, &sized(probe)))
    };
    case.probes.iter().map(measure).collect()
}

#[test]
fn ten_times_as_many_take_at_most_three_times_the_steps() {
    let mut grown = Vec::new();
    for case in CASES {
        let sizes = steps(case, case.n).into_iter().zip(steps(case, 10 * case.n));
        grown.extend(case.probes.iter().zip(sizes).filter(|&(_, (few, many))| many > 3 * few));
    }
    assert_eq!(grown, []);
}

#[test]
fn a_library_is_loaded_in_a_few_steps_for_each_function() {
    let mut server = Server::start("");
    let client = &mut server.0.connect().unwrap();
    let code =
        r"#!lua name=l\nfor i = 1, 1000 do redis.register_function('f' .. i, function() end) end";
    assert!(work::of(|| server.run(client, &format!("FUNCTION LOAD \"{code}\""))) < 10_000);
}

#[test]
fn an_eviction_counts_few_of_many_databases() {
    let mut server = Server::start("--databases 10000 --maxmemory-policy volatile-random");
    let client = &mut server.0.connect().unwrap();
    (0..1000).for_each(|key| server.run(client, &format!("SET {key} v EX 999")));
    let steps = work::of(|| server.run(client, "CONFIG SET maxmemory 1 ; PING"));
    assert!((1000..200_000).contains(&steps), "{steps}");
}

#[test]
fn a_user_is_changed_in_a_few_steps_for_each_selector() {
    let mut server = Server::start("");
    let client = &mut server.0.connect().unwrap();
    let selectors = String::from_iter((0..500).map(|number| format!(" (&channel{number})")));
    server.run(client, &format!("ACL SETUSER u{selectors}"));
    assert!(work::of(|| server.run(client, "ACL SETUSER u on")) < 2000);
}
