//! The program, run against a server that follows a script.
#![cfg(test)]

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::thread;

/// The exit code, the output and the errors.
type Outcome = (i32, String, String);

/// Runs the client against a server that hangs up once it has done `serve`.
fn run_against(arguments: &str, input: &str, serve: impl FnOnce(TcpStream)) -> Outcome {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = Command::new(env!("CARGO_BIN_EXE_redis-cli-rs"))
        .args(["--no-auth-warning", "-p", &listener.local_addr().unwrap().port().to_string()])
        .args(arguments.split_whitespace())
        .env_remove("REDISCLI_AUTH")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = client.stdin.take().unwrap();
    let output = thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input.as_bytes()).unwrap());
        let output = scope.spawn(|| client.wait_with_output().unwrap());
        serve(listener.accept().unwrap().0);
        output.join().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

/// The server expects each request of `script`, and gives its reply.
fn run(arguments: &str, input: &str, script: &[(&str, &str)]) -> Outcome {
    run_against(arguments, input, |mut stream| {
        for (request, reply) in script {
            let mut expected = Vec::new();
            resp::encode_request(&mut expected, Vec::from_iter(request.split(',')));
            let mut received = vec![0; expected.len()];
            stream.read_exact(&mut received).unwrap();
            assert_eq!(received.escape_ascii().to_string(), expected.escape_ascii().to_string());
            stream.write_all(reply.replace(';', "\r\n").as_bytes()).unwrap();
        }
    })
}

/// The output of a run that must succeed without a complaint.
#[track_caller]
fn printed(arguments: &str, input: &str, script: &[(&str, &str)]) -> String {
    let (code, output, errors) = run(arguments, input, script);
    assert_eq!((code, &*errors), (0, ""), "{arguments}");
    output
}

#[test]
fn prints_each_type_in_each_style() {
    for (reply, expected) in [
        ("+OK;", ["OK", "OK", "\"OK\""]),
        ("-ERR no;", ["(error) ERR no", "ERR no\n", "error:\"ERR no\""]),
        ("$2;a\x01;", ["\"a\\x01\"", "a\x01", "\"a\\u0001\""]),
        (">1;+push;:7;", ["(integer) 7", "7", "7"]),
        ("_;", ["(nil)", "", "null"]),
        ("*0;", ["(empty array)", "", "[]"]),
        (
            "*2;~2;:1;#t;,1.5;",
            [
                "1) 1~ (integer) 1\n   2~ (true)\n2) (double) 1.5",
                "1\n(true)\n1.5",
                "[[1,true],1.5]",
            ],
        ),
        ("%1;+k;*2;+a;+b;", ["1# k => \n   1) a\n   2) b", "k a\nb", "{\"k\":[\"a\",\"b\"]}"]),
        ("%1;+k;=7;txt:a\nb;", ["1# k => a\nb", "k a\nb", "{\"k\":\"a\\nb\"}"]),
        ("%1;+k;:2;", ["1# k => (integer) 2", "k 2", "{\"k\":2}"]),
    ] {
        for (style, expected) in ["--no-raw", "--raw", "--json -2"].into_iter().zip(expected) {
            assert_eq!(
                printed(&format!("{style} X"), "", &[("X", reply)]),
                format!("{expected}\n")
            );
        }
    }
}

#[test]
fn logs_in_selects_and_repeats() {
    let script = [
        ("AUTH,me,pw", "+OK;"),
        ("SELECT,2", "+OK;"),
        ("HELLO,3", "%0;"),
        ("X,-1,in", ":1;"),
        ("X,-1,in", ":2;"),
    ];
    assert_eq!(
        run("--user me -a pw -n 2 -3 -r 2 -x X -1", "in", &script),
        (0, "1\n2\n".into(), "".into())
    );
}

#[test]
fn runs_lines_up_to_an_open_quote() {
    let outcome = run("", "SET k \"a b\"\n\nGET \"k\nDEL k\n", &[("SET,k,a b", "+OK;")]);
    assert_eq!(outcome, (1, "OK\n".into(), "Invalid input: line 3: unbalanced quotes\n".into()));
}

#[test]
fn names_the_cause_of_a_failure() {
    for (arguments, exchange, cause) in [
        ("-a bad X", ("AUTH,bad", "-WRONGPASS no;"), "AUTH failed: WRONGPASS no\n"),
        ("-e X", ("X", "-ERR no;"), "ERR no\n"),
        ("X", ("X", "$5;ab"), "Server closed the connection\n"),
        ("X", ("X", "?"), "Protocol error: the reply is not valid RESP\n"),
    ] {
        assert_eq!(run(arguments, "", &[exchange]), (1, "".into(), cause.into()));
    }
}

#[test]
fn scans_to_the_last_cursor() {
    let script = [
        ("SCAN,0,MATCH,k*,COUNT,100", "*2;$1;7;*1;$2;k1;"),
        ("SCAN,7,MATCH,k*,COUNT,100", "*2;$1;0;*1;$2;k2;"),
    ];
    assert_eq!(printed("--scan --pattern k*", "", &script), "k1\nk2\n");
}

#[test]
fn downloads_only_the_snapshot() {
    let script = [("REPLCONF,rdb-only,1", "+OK;"), ("SYNC", "\n\n$5;REDIS*1;")];
    let (code, output, _) = run("--rdb -", "", &script);
    assert_eq!((code, &*output), (0, "REDIS"));
}

#[test]
fn prints_each_confirmation_of_unsubscribe() {
    let script = [("UNSUBSCRIBE", ">1;+none;"), ("UNSUBSCRIBE,a,b", ">1;+a;>1;+b;"), ("X", ":1;")];
    assert_eq!(printed("", "UNSUBSCRIBE\nUNSUBSCRIBE a b\nX\n", &script), "none\na\nb\n1\n");
}

#[test]
fn prints_a_report_and_its_refusal_as_they_are() {
    let script = [("INFO", "$4;a:1\n;"), ("INFO", "-NOAUTH no;")];
    assert_eq!(printed("--no-raw", "2 INFO\n", &script), "a:1\nNOAUTH no\n");
}

#[test]
fn pipes_more_than_the_sockets_hold_to_a_server_that_waits_for_its_reader() {
    let input = format!("{}\n", "x".repeat(32 * 1024)).repeat(1000);
    let outcome = run_against("--pipe", &input, |stream| {
        // Each line comes back, but for the empty one and the framing of the first and last ECHO.
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        for line in lines.filter(|line| line.len() > "ECHO".len()).take(1002) {
            (&stream).write_all(format!("${}\r\n{line}\r\n", line.len()).as_bytes()).unwrap();
        }
    });
    assert_eq!(outcome, (0, "errors: 0, replies: 1000\n".into(), "".into()));
}

#[test]
fn gives_up_on_piped_input_that_ends_within_a_command() {
    let (code, _, errors) = run_against("--pipe --pipe-timeout 0.01", "*9\r\n", |mut stream| {
        stream.write_all(b"+ready\r\n").unwrap();
        io::copy(&mut stream, &mut io::sink()).unwrap();
    });
    assert_eq!((code, errors.split(';').next()), (1, Some("No reply for 10ms")));
}

#[test]
fn prints_csv_and_other_delimiters() {
    for (arguments, reply, expected) in [
        ("--csv X", "*4;$3;a\"\n;:1;_;%1;+k;,1.5;", "\"a\\\"\\n\",1,NULL,\"k\",1.5\n"),
        ("--csv X", "-ERR no;", "ERROR,\"ERR no\"\n"),
        ("-d , -D | X", "*2;+a;*2;+b;+c;", "a,b,c|"),
    ] {
        assert_eq!(printed(arguments, "", &[("X", reply)]), expected);
    }
}

#[test]
fn takes_arguments_and_a_password_from_the_input() {
    assert_eq!(printed("--quoted-input X \"a\\x00\"", "", &[("X,a\0", ":1;")]), "1\n");
    assert_eq!(printed("-X tag X tag b", "in", &[("X,in,b", ":1;")]), "1\n");
    let script = [("AUTH,pw", "+OK;"), ("CLIENT,SETNAME,me", "+OK;"), ("X", ":1;")];
    assert_eq!(printed("--askpass -a other --name me -4 -t 30", "pw\nX\n", &script), "1\n");
}

#[test]
fn an_empty_password_does_for_a_server_that_needs_none() {
    let refusal =
        "-ERR AUTH <password> called without any password configured for the default user.;";
    assert_eq!(
        printed("--user= --pass= PING", "", &[("AUTH,", refusal), ("PING", "+PONG;")]),
        "PONG\n"
    );
}

#[test]
fn connect_goes_to_another_server() {
    let other = TcpListener::bind("127.0.0.1:0").unwrap();
    let input = format!("connect 127.0.0.1 {}\nX\n", other.local_addr().unwrap().port());
    let outcome = run_against("", &input, |_| {
        let (mut stream, _) = other.accept().unwrap();
        stream.read_exact(&mut [0; b"*1\r\n$1\r\nX\r\n".len()]).unwrap();
        stream.write_all(b":2\r\n").unwrap();
    });
    assert_eq!(outcome, (0, "2\n".into(), "".into()));
}

#[test]
fn the_reports_pass_their_count_and_samples_on() {
    let script = [
        ("READONLY", "-ERR no;"),
        ("DBSIZE", ":1;"),
        ("SCAN,0,MATCH,*,COUNT,7", "*2;$1;0;*1;$1;k;"),
        ("TYPE,k", "+list;"),
        ("MEMORY,USAGE,k,SAMPLES,0", ":100;"),
        ("LLEN,k", ":3;"),
    ];
    let report = printed("--memkeys-samples 0 --count 7", "", &script[..5]);
    assert!(report.contains("list: 1 keys, 100 bytes"), "{report}");
    let report = printed("--keystats --keystats-samples 0 --count 7", "", &script);
    assert!(report.contains("list, length: 1 keys, 3 items") && report.contains("up to 128 bytes"));
}

#[test]
fn downloads_the_functions_up_to_their_mark() {
    let script = [
        ("REPLCONF,rdb-only,1", "+OK;"),
        ("REPLCONF,capa,eof", "+OK;"),
        ("REPLCONF,rdb-filter-only,functions", "+OK;"),
        ("SYNC", "\n$EOF:mark;REDISmark"),
    ];
    assert_eq!(printed("--functions-rdb -", "", &script), "REDIS");
}

#[test]
fn measures_latency() {
    let lines = printed("--latency-history --csv -i 0 -r 2", "", &[("PING", "+PONG;"); 2]);
    assert!(lines.lines().map(|line| line.rsplit(',').next()).eq([Some("1"); 2]), "{lines}");
    let mut client = Command::new(env!("CARGO_BIN_EXE_redis-cli-rs"));
    let output = client.args(["--intrinsic-latency", "0"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 total runs"));
}

#[test]
fn an_rdb_file_is_not_piped() {
    let (code, _, errors) = run_against("--pipe", "REDIS0010\nFLUSHALL\n", |mut stream| {
        stream.write_all(b"+ready\r\n").unwrap();
        assert!(!io::read_to_string(stream).unwrap().contains("FLUSHALL"));
    });
    assert!(code == 1 && errors.contains("aof-use-rdb-preamble no"), "{errors}");
}
