//! The names of nodes, shards and hosts. Each is checked where it enters, so that none can break a
//! line of `nodes.conf` or of a reply.

use std::fmt;

use fastrand::Rng;

use crate::config::{Address, MAX_ANNOUNCED_IP, is_host_byte};

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name([u8; 40]);

        impl $name {
            pub fn random(rng: &mut Rng) -> Self {
                Self(std::array::from_fn(|_| rng.digit(16) as u8))
            }

            #[inline]
            pub fn parse(text: &[u8]) -> Option<Self> {
                let is_valid = |all, byte: &u8| all & (byte.is_ascii_lowercase() | byte.is_ascii_digit());
                text.try_into().ok().filter(|_| text.iter().fold(true, is_valid)).map(Self)
            }
        }

        impl AsRef<[u8]> for $name {
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.escape_ascii().fmt(f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}

id! {
    /// Forty digits or small letters, which a node keeps for life.
    NodeId
}

id! {
    /// What a primary has in common with its replicas, through any failover.
    ShardId
}

/// An IP address, or the name that `cluster-announce-ip` gives in its place. It is empty while it is
/// not known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Host {
    bytes: [u8; MAX_ANNOUNCED_IP],
    len: u8,
}

impl Default for Host {
    fn default() -> Self {
        Self { bytes: [0; _], len: 0 }
    }
}

impl Host {
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut host = Self { len: text.len() as u8, ..Self::default() };
        host.bytes.get_mut(..text.len())?.copy_from_slice(text);
        text.iter().copied().all(is_host_byte).then_some(host)
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn at(&self, port: u16) -> Address {
        Address::new(self.as_ref(), port)
    }
}

impl From<core::net::IpAddr> for Host {
    fn from(ip: core::net::IpAddr) -> Self {
        Self::parse(ip.to_canonical().to_string().as_bytes()).unwrap_or_default()
    }
}

impl AsRef<[u8]> for Host {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_ref().escape_ascii().fmt(f)
    }
}

/// Whether a connection has TLS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Plain,
    Tls,
}

impl Transport {
    pub fn tls_if(has_tls: bool) -> Self {
        if has_tls { Self::Tls } else { Self::Plain }
    }

    pub fn other(self) -> Self {
        Self::tls_if(self == Self::Plain)
    }
}

/// Where a node listens. A port that it lacks is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Endpoint {
    pub host: Host,
    pub plain_port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

impl Endpoint {
    /// From the form of the bus and of `nodes.conf`, which give first the port for the bus's own
    /// transport.
    pub fn new(host: Host, [port, other]: [u16; 2], bus_port: u16, bus: Transport) -> Self {
        let (plain_port, tls_port) =
            if bus == Transport::Tls { (other, port) } else { (port, other) };
        Self { host, plain_port, tls_port, bus_port }
    }

    /// The port for clients with this transport.
    pub fn port(&self, transport: Transport) -> u16 {
        if transport == Transport::Tls { self.tls_port } else { self.plain_port }
    }
}
