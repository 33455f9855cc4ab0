//! Talks to a server. An error reply fails the test, unless the method's name allows for one.

use std::io::{ErrorKind, Read, Write};

use resp::{Decoder, Frame};

use crate::support::wait_for;

pub struct Client<S> {
    pub stream: S,
    decoder: Decoder,
}

/// Single requests. A `line` is the arguments of one, with a space between each two.
impl<S: Read + Write> Client<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, decoder: Decoder::default() }
    }

    pub fn send(&mut self, words: &[&str]) {
        let mut request = Vec::new();
        resp::encode_request(&mut request, words);
        self.stream.write_all(&request).expect("the connection is open");
    }

    /// The next reply of any kind, or nothing once the connection is closed.
    pub fn receive(&mut self) -> Option<Frame> {
        loop {
            if let Some(frame) = self.decoder.next_frame().expect("the reply is valid") {
                return Some(frame);
            }
            let mut buffer = [0; 16 * 1024];
            match self.stream.read(&mut buffer).map_err(|error| error.kind()) {
                Err(ErrorKind::WouldBlock) => panic!("waited in vain for a reply"),
                Err(ErrorKind::Interrupted) => {}
                Ok(0) | Err(_) => return None,
                Ok(count) => self.decoder.extend(&buffer[..count]),
            }
        }
    }

    /// The reply, or the text of an error, which may be among the replies of a transaction.
    #[track_caller]
    pub fn try_call(&mut self, words: &[&str]) -> Result<Frame, String> {
        self.send(words);
        let reply = self.receive().expect("the server answers");
        error_in(&reply).map_or(Ok(reply), Err)
    }

    #[track_caller]
    pub fn call(&mut self, words: &[&str]) -> Frame {
        match self.try_call(words) {
            Ok(reply) => reply,
            Err(error) => panic!("{:.200} gave {error}", words.join(" ")),
        }
    }

    /// The text of the error that the request must give.
    #[track_caller]
    pub fn error_of(&mut self, words: &[&str]) -> String {
        match self.try_call(words) {
            Ok(reply) => panic!("{:.200} gave no error but {:.200}", words.join(" "), text(reply)),
            Err(error) => error,
        }
    }

    #[track_caller]
    pub fn try_ask(&mut self, line: &str) -> Result<String, String> {
        self.try_call(&words(line)).map(text)
    }

    /// The text of a simple reply.
    #[track_caller]
    pub fn ask(&mut self, line: &str) -> String {
        text(self.call(&words(line)))
    }

    #[track_caller]
    pub fn expect_error(&mut self, line: &str, start: &str) {
        let error = self.error_of(&words(line));
        assert!(error.starts_with(start), "{line:.200} gave {error}");
    }

    /// The value of a field of `INFO`.
    #[track_caller]
    pub fn info(&mut self, name: &str) -> String {
        let info = self.ask("INFO");
        let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.expect("INFO has the field").into()
    }

    /// A number in `INFO`.
    #[track_caller]
    pub fn figure(&mut self, name: &str) -> u64 {
        self.info(name).parse().expect("the field is a number")
    }
}

/// Waits, which ask again and again.
impl<S: Read + Write> Client<S> {
    /// Waits until the whole reply is `wanted`. It is for reads: a write could bring that about.
    #[track_caller]
    pub fn ask_until(&mut self, line: &str, wanted: &str) {
        wait_for(&format!("{line} to give {wanted}"), || (self.ask(line) == wanted).then_some(()));
    }

    /// Waits until the reply has `arg` between blanks or commas.
    #[track_caller]
    pub fn await_word(&mut self, line: &str, word: &str) {
        wait_for(&format!("{line} to show {word}"), || {
            self.ask(line).split([' ', ',', '\r', '\n']).any(|it| it == word).then_some(())
        });
    }

    /// Waits until `INFO` has all these whole lines at once.
    #[track_caller]
    pub fn await_info(&mut self, lines: &[&str]) {
        wait_for(&format!("INFO to show {lines:?}"), || {
            let info = self.ask("INFO");
            lines.iter().all(|line| info.lines().any(|it| it == *line)).then_some(())
        });
    }

    /// Waits for the first error, which must begin with `start`.
    #[track_caller]
    pub fn await_error(&mut self, line: &str, start: &str) {
        let error = wait_for(&format!("{line} to give {start}"), || self.try_ask(line).err());
        assert!(error.starts_with(start), "{line} gave {error}");
    }

    /// Waits out the errors that begin with `start`, and returns the first other reply. So the
    /// command runs only once.
    #[track_caller]
    pub fn ask_past_error(&mut self, line: &str, start: &str) -> String {
        let reply = wait_for(&format!("{line} to get past {start}"), || {
            Some(self.try_ask(line))
                .filter(|it| !it.as_ref().is_err_and(|it| it.starts_with(start)))
        });
        match reply {
            Ok(text) => text,
            Err(error) => panic!("{line} gave {error}"),
        }
    }
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn text(reply: Frame) -> String {
    match reply {
        Frame::Status(text) | Frame::Bulk(text) => String::from_utf8_lossy(&text).into(),
        Frame::Integer(number) => number.to_string(),
        other => format!("{other:?}"),
    }
}

fn error_in(reply: &Frame) -> Option<String> {
    match reply {
        Frame::Error(text) => Some(String::from_utf8_lossy(text).into()),
        Frame::Array(replies) => replies.iter().find_map(error_in),
        _ => None,
    }
}
