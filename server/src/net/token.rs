//! What the tokens of the event loop stand for.

use mio::Token;

/// A socket that the event loop watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Watched {
    /// By its slot among the clients.
    Client(usize),
    Listener(usize),
    /// A listener or a connection of the metrics port.
    Metrics(usize),
    /// Any replication socket that is not a client. Its events only wake the loop, which then polls
    /// each of them.
    Link,
    /// A link of the cluster bus, and any of its listeners.
    Bus(usize),
    BusListener,
}

impl Watched {
    /// The low bits of a token tell the kind.
    const KIND_BITS: u32 = 4;

    #[inline]
    pub fn token(self) -> Token {
        let (kind, index) = match self {
            Self::Client(slot) => (0, slot),
            Self::Listener(index) => (1, index),
            Self::Metrics(index) => (2, index),
            Self::Link => (3, 0),
            Self::Bus(link) => (4, link),
            Self::BusListener => (5, 0),
        };
        Token(index << Self::KIND_BITS | kind)
    }

    #[inline]
    pub fn of(token: Token) -> Self {
        let index = token.0 >> Self::KIND_BITS;
        match token.0 & ((1 << Self::KIND_BITS) - 1) {
            0 => Self::Client(index),
            1 => Self::Listener(index),
            2 => Self::Metrics(index),
            3 => Self::Link,
            4 => Self::Bus(index),
            5 => Self::BusListener,
            kind => unreachable!("no token is of the kind {kind}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_leads_back_to_its_socket() {
        for index in [0, 1, 1_000_000] {
            let indexed = [Watched::Client, Watched::Listener, Watched::Metrics, Watched::Bus];
            for watched in indexed
                .map(|kind| kind(index))
                .into_iter()
                .chain([Watched::Link, Watched::BusListener])
            {
                assert_eq!(Watched::of(watched.token()), watched);
            }
        }
    }
}
