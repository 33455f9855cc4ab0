//! The prompt, on a pseudo-terminal, against a server that notes the commands that it gets.
#![cfg(test)]

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;
use std::thread;

use resp::{Decoder, Frame};
use rustix::pty::{self, OpenptFlags};

/// The commands that reach the server when `keys` arrive all at once, followed by Ctrl-D.
fn commands_after(keys: &str) -> Vec<String> {
    let controller = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    pty::grantpt(&controller).and_then(|()| pty::unlockpt(&controller)).unwrap();
    let name = pty::ptsname(&controller, Vec::new()).unwrap();
    let path = std::ffi::OsStr::from_bytes(name.as_bytes());
    let terminal = || File::options().read(true).write(true).open(path).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = Command::new(env!("CARGO_BIN_EXE_redis-cli-rs"))
        .args(["-p", &listener.local_addr().unwrap().port().to_string()])
        .envs([("TERM", "xterm"), ("REDISCLI_HISTFILE", "")])
        .env_remove("REDISCLI_AUTH")
        .stdin(terminal())
        .stdout(terminal())
        .stderr(terminal())
        .spawn()
        .unwrap();
    let server = thread::spawn(move || serve(&listener));

    let (mut controller, mut screen) = (File::from(controller), Vec::new());
    let mut await_prompt = |controller: &mut File| {
        screen.clear();
        while !screen.ends_with(b"\x1b[?2004h") {
            let mut byte = [0];
            if controller.read_exact(&mut byte).is_err() {
                return false;
            }
            screen.push(byte[0]);
        }
        true
    };
    assert!(await_prompt(&mut controller));
    controller.write_all(format!("{keys}\x04").as_bytes()).unwrap();
    // A client that has lost keys waits at a prompt. Ctrl-D ends that too.
    while await_prompt(&mut controller) {
        let _ = controller.write_all(b"\x04");
    }
    assert!(client.wait().unwrap().success());
    server.join().unwrap().unwrap()
}

fn serve(listener: &TcpListener) -> io::Result<Vec<String>> {
    let (mut stream, _) = listener.accept()?;
    let (mut decoder, mut commands, mut buffer) = (Decoder::default(), Vec::new(), [0; 512]);
    while let read @ 1.. = stream.read(&mut buffer)? {
        decoder.extend(&buffer[..read]);
        while let Some(Frame::Array(arguments)) = decoder.next_frame().unwrap() {
            let text = |argument: &Frame| match argument {
                Frame::Bulk(bytes) => bytes.escape_ascii().to_string(),
                other => panic!("an argument is {other:?}"),
            };
            commands.push(Vec::from_iter(arguments.iter().map(text)).join(","));
            stream.write_all(b"*0\r\n")?;
        }
    }
    commands.retain(|command| !command.starts_with("COMMAND"));
    Ok(commands)
}

fn pasted(text: &str) -> String {
    format!("\x1b[200~{text}\x1b[201~\r")
}

#[test]
fn each_pasted_line_is_a_command() {
    for text in ["DEL old\nGET precious", "DEL old\rGET precious\r", "DEL old\r\n\r\nGET precious"]
    {
        assert_eq!(commands_after(&pasted(text)), ["DEL,old", "GET,precious"]);
    }
}

#[test]
fn an_open_quote_drops_the_rest_of_a_paste() {
    let keys = pasted("GET a\nSET note \"first\nFLUSHALL\nlast\"") + "GET b\r";
    assert_eq!(commands_after(&keys), ["GET,a", "GET,b"]);
}

#[test]
fn lines_typed_ahead_all_run() {
    assert_eq!(commands_after("INCR a\rINCR b\nINCR c\r"), ["INCR,a", "INCR,b", "INCR,c"]);
}
