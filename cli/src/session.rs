//! Runs the user's commands, and follows the state that they leave on the connection.

use std::io::{self, IsTerminal};

use resp::{Frame, Protocol};

use crate::connection::{Connection, Interrupt};
use crate::endpoint::{Address, Endpoint};
use crate::error::{Error, Result};
use crate::format::{self, Style};
use crate::options::Options;
use crate::output::print;
use crate::reply::Reply;

/// Commands whose reply is a report, printed as it is in every style.
const REPORTS: [&str; 10] = [
    "INFO",
    "LOLWUT",
    "CLIENT LIST",
    "CLIENT INFO",
    "CLUSTER INFO",
    "CLUSTER NODES",
    "LATENCY DOCTOR",
    "LATENCY GRAPH",
    "MEMORY DOCTOR",
    "MEMORY MALLOC-STATS",
];

/// Nodes that disagree about a slot can send a client round in a circle.
const MOST_REDIRECTIONS: usize = 16;

/// Whether `words` begin with those of `name`, in any case.
pub fn is_command(words: &[Vec<u8>], name: &str) -> bool {
    let mut words = words.iter();
    name.split(' ')
        .all(|part| words.next().is_some_and(|word| word.eq_ignore_ascii_case(part.as_bytes())))
}

/// Whether `words` begin with one of `names`.
pub fn is_any(words: &[Vec<u8>], names: &[&str]) -> bool {
    names.iter().any(|name| is_command(words, name))
}

/// Whether a line asks to leave.
pub fn is_farewell(words: &[Vec<u8>]) -> bool {
    is_any(words, &["quit", "exit"])
}

fn number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

/// What a server sends in answer to a command, unless it refuses it.
enum Expected {
    Reply,
    /// One for each channel that is left. RESP3 sends them as pushes.
    Confirmations(usize),
    /// What is published, without end.
    Messages,
    /// What other clients run, without end.
    Commands,
}

impl Expected {
    fn after(words: &[Vec<u8>]) -> Self {
        match &words[0].to_ascii_uppercase()[..] {
            b"SUBSCRIBE" | b"PSUBSCRIBE" | b"SSUBSCRIBE" => Self::Messages,
            b"UNSUBSCRIBE" | b"PUNSUBSCRIBE" | b"SUNSUBSCRIBE" => {
                Self::Confirmations((words.len() - 1).max(1))
            }
            b"MONITOR" => Self::Commands,
            _ => Self::Reply,
        }
    }
}

/// A connection that is opened when it is needed, and again after it is lost.
pub struct Session<'a> {
    endpoint: Endpoint,
    connection: Option<Connection>,
    in_transaction: bool,
    /// The database that a queued SELECT will change to.
    queued_database: Option<u32>,
    fail_on_error: bool,
    follows_redirections: bool,
    pub style: Style<'a>,
    pub interrupt: Interrupt,
}

impl<'a> Session<'a> {
    /// A session that has yet to connect.
    pub fn new(options: &'a Options) -> Result<Self> {
        Ok(Self {
            endpoint: Endpoint::new(options)?,
            connection: None,
            in_transaction: false,
            queued_database: None,
            fail_on_error: options.fail_on_error,
            follows_redirections: options.follow_redirections,
            style: Style::of(options),
            interrupt: Interrupt::default(),
        })
    }

    /// The connection, opened if there is none.
    pub fn connection(&mut self) -> Result<&mut Connection> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::open(&self.endpoint, self.interrupt.clone())?,
        };
        Ok(self.connection.insert(connection))
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Whether a command sent now would run at once on an open connection.
    pub fn is_ready(&self) -> bool {
        self.connection.is_some() && !self.in_transaction
    }

    /// Whether a command sent now would be queued.
    pub fn is_in_transaction(&self) -> bool {
        self.in_transaction
    }

    /// The server, the database and the transaction state, as the prompt shows them.
    pub fn status(&self) -> String {
        let Endpoint { address, database, .. } = &self.endpoint;
        let database = if *database == 0 { String::new() } else { format!("[{database}]") };
        match (&self.connection, self.in_transaction) {
            (None, _) => "not connected".into(),
            (_, true) => format!("{address}{database}(TX)"),
            (_, false) => format!("{address}{database}"),
        }
    }

    /// Runs a line: `connect HOST PORT`, or a command, which a number before it repeats.
    pub fn execute_line(&mut self, words: &[Vec<u8>]) -> Result<()> {
        match words {
            [] => Ok(()),
            [_, host, port] if is_command(words, "connect") => self.connect(host, port),
            [first, rest @ ..]
                if let (Some(times @ 1..), [_, ..]) = (number::<u64>(first), rest) =>
            {
                (0..times).try_for_each(|_| self.execute(rest))
            }
            _ => self.execute(words),
        }
    }

    /// Goes to another server, with the same credentials and database.
    fn connect(&mut self, host: &[u8], port: &[u8]) -> Result<()> {
        let port = number(port).ok_or(Error::Usage("the port is not a number".into()))?;
        self.disconnect();
        self.endpoint.address = Address::Tcp(String::from_utf8_lossy(host).into(), port);
        self.connection().map(drop)
    }

    /// Sends a command and prints its replies. After a failure the next one reconnects.
    pub fn execute(&mut self, words: &[Vec<u8>]) -> Result<()> {
        let result = self.converse(words);
        if !matches!(result, Ok(()) | Err(Error::Reply(_))) {
            self.disconnect();
        }
        match result {
            Err(Error::Closed) if is_command(words, "SHUTDOWN") => Ok(()),
            other => other,
        }
    }

    /// Notices a connection that was lost while it was idle, and drops it.
    pub fn check(&mut self) -> Result<()> {
        let state = self.connection.as_mut().map_or(Ok(()), Connection::collect);
        state.inspect_err(|_| self.disconnect())
    }

    fn disconnect(&mut self) {
        self.connection = None;
        self.end_transaction();
    }

    fn converse(&mut self, words: &[Vec<u8>]) -> Result<()> {
        let expected = if self.in_transaction { Expected::Reply } else { Expected::after(words) };
        // The login that the server has refused must not stand in the way of a better one.
        if let (None, [_, user @ .., password]) = (&self.connection, words)
            && is_command(words, "AUTH")
        {
            self.log_in(user.first(), Some(password));
        }
        let mut reply = self.first_reply(words, &expected)?;
        for _ in 0..MOST_REDIRECTIONS {
            if !self.redirect(&reply)? {
                break;
            }
            reply = self.first_reply(words, &expected)?;
        }
        let count = match expected {
            Expected::Reply => {
                self.follow(words, &reply);
                1
            }
            Expected::Confirmations(count) => count,
            Expected::Messages if self.style == Style::Formatted => {
                print("Reading messages... (press Ctrl-C to quit)\n")?;
                usize::MAX
            }
            Expected::Messages | Expected::Commands => usize::MAX,
        };
        for _ in 1..count {
            if let Frame::Error(_) = reply {
                break;
            }
            self.show(words, &reply)?;
            reply = self.connection()?.receive()?;
        }
        self.show(words, &reply)
    }

    /// Sends `words`. Where one reply is expected, a script wants no more, so only a person sees pushes.
    fn first_reply(&mut self, words: &[Vec<u8>], expected: &Expected) -> Result<Frame> {
        self.connection()?.send(words)?;
        loop {
            match (self.connection()?.receive()?, expected) {
                (push @ Frame::Push(_), Expected::Reply) if io::stdout().is_terminal() => {
                    print(self.style.render_push(&push))?;
                }
                (Frame::Push(_), Expected::Reply) => {}
                (reply, _) => return Ok(reply),
            }
        }
    }

    /// With `-c`, goes to the node that a `MOVED` or an `ASK` names, and returns whether it has. A command
    /// of a transaction stays, for it would run there by itself.
    fn redirect(&mut self, reply: &Frame) -> Result<bool> {
        if !self.follows_redirections || self.in_transaction || !matches!(reply, Frame::Error(_)) {
            return Ok(false);
        }
        let text = reply.text();
        let [code @ ("MOVED" | "ASK"), slot, node] = Vec::from_iter(text.split(' '))[..] else {
            return Ok(false);
        };
        let Some(address) = Address::parse(node, self.endpoint.address.host()) else {
            return Ok(false);
        };
        // If that node is down, the next command goes to this one again.
        self.connection =
            Some(Connection::open_at(&address, &self.endpoint, self.interrupt.clone())?);
        if self.style == Style::Formatted {
            print(format!("-> Redirected to slot [{slot}] located at {address}\n"))?;
        }
        self.endpoint.address = address;
        if code == "ASK" {
            self.connection()?.call(&["ASKING"])?;
        }
        Ok(true)
    }

    fn show(&self, words: &[Vec<u8>], reply: &Frame) -> Result<()> {
        if self.fail_on_error && matches!(reply, Frame::Error(_)) {
            return Err(Error::Reply(reply.text()));
        }
        let is_report = is_any(words, &REPORTS) && !self.in_transaction;
        print(if is_report { format::raw(reply) } else { self.style.render(reply) })
    }

    /// Notes what a reconnection must restore, and what the prompt shows.
    fn follow(&mut self, words: &[Vec<u8>], reply: &Frame) {
        match (&words[0].to_ascii_uppercase()[..], &words[1..], reply) {
            (b"EXEC", ..) => {
                if let (Frame::Array(_), Some(database)) = (reply, self.queued_database) {
                    self.endpoint.database = database;
                }
                self.end_transaction();
            }
            (.., Frame::Error(_)) => {}
            (b"MULTI", ..) => self.in_transaction = true,
            (b"DISCARD", ..) => self.end_transaction(),
            (b"RESET", ..) => {
                self.end_transaction();
                self.log_in(None, None);
                self.endpoint.database = 0;
                self.endpoint.protocol = Protocol::Resp2;
            }
            (b"SELECT", [index], _) if self.in_transaction => self.queued_database = number(index),
            _ if self.in_transaction => {}
            (b"SELECT", [index], _) => self.endpoint.database = number(index).unwrap_or(0),
            (b"AUTH", [user @ .., password], _) => self.log_in(user.first(), Some(password)),
            (b"HELLO", arguments, _) => {
                let resp3 = matches!(reply, Frame::Map(_));
                self.endpoint.protocol = if resp3 { Protocol::Resp3 } else { Protocol::Resp2 };
                if let Some(login) = arguments.windows(3).find(|three| is_command(three, "AUTH")) {
                    self.log_in(login.get(1), login.get(2));
                }
            }
            _ => {}
        }
    }

    fn log_in(&mut self, user: Option<&Vec<u8>>, password: Option<&Vec<u8>>) {
        self.endpoint.user = user.cloned();
        self.endpoint.password = password.cloned();
    }

    fn end_transaction(&mut self) {
        self.in_transaction = false;
        self.queued_database = None;
    }
}
