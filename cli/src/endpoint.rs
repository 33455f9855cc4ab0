//! Where to connect and as whom, from the options, a URI and the environment.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;
use std::{env, fmt};

use resp::Protocol;

use crate::error::{Error, Result};
use crate::input::ask_secret;
use crate::options::{Options, TlsOptions};
use crate::tls::Tls;

const PLAIN: [&str; 2] = ["redis", "valkey"];
const SECURE: [&str; 2] = ["rediss", "valkeys"];
const BAD_DATABASE: &str = "has a bad database number";

/// Where a server listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    Tcp(String, u16),
    Unix(PathBuf),
}

impl Address {
    /// Reads `HOST:PORT`. A node of a cluster leaves the host out if it is the one that was `asked`.
    pub fn parse(text: &str, asked: &str) -> Option<Self> {
        let (host, port) = text.rsplit_once(':')?;
        let host = if host.is_empty() { asked } else { host.trim_matches(['[', ']']) };
        Some(Self::Tcp(host.into(), port.parse().ok()?))
    }

    pub fn host(&self) -> &str {
        match self {
            Self::Tcp(host, _) => host,
            Self::Unix(_) => "localhost",
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(host, port) if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp(host, port) => write!(f, "{host}:{port}"),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

/// All that it takes to open a connection, or to open it again in the same state.
pub struct Endpoint {
    pub address: Address,
    pub tls: Option<Tls>,
    pub user: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
    pub database: u32,
    pub protocol: Protocol,
    pub name: Option<Vec<u8>>,
    pub connect_timeout: Duration,
    /// Whether one of a host's addresses is tried before the others.
    pub is_preferred: fn(&SocketAddr) -> bool,
}

impl Endpoint {
    /// The endpoint that `options` name.
    pub fn new(options: &Options) -> Result<Self> {
        let resp3 = options.resp3 || options.json && !options.resp2;
        let is_secure = options.tls != TlsOptions::default()
            || options.uri.as_ref().is_some_and(|uri| after_scheme(uri, &SECURE).is_some());
        if is_secure && options.socket.is_some() {
            return Err(Error::Usage("a Unix socket has no TLS".into()));
        }
        let mut endpoint = Self {
            tls: is_secure.then(|| Tls::new(&options.tls)).transpose().map_err(Error::Tls)?,
            address: Address::Tcp(options.host.clone(), options.port),
            user: options.user.clone().map(Vec::from),
            password: options.password.clone().map(Vec::from),
            database: options.database.unwrap_or(0),
            protocol: if resp3 { Protocol::Resp3 } else { Protocol::Resp2 },
            name: options.name.clone().map(Vec::from),
            connect_timeout: options.connect_timeout,
            is_preferred: match options {
                Options { ipv4: true, .. } => SocketAddr::is_ipv4,
                Options { ipv6: true, .. } => SocketAddr::is_ipv6,
                _ => |_| true,
            },
        };
        if let Some(uri) = &options.uri {
            endpoint
                .apply(uri, options)
                .map_err(|fault| Error::Usage(format!("the URI {fault}")))?;
        }
        if let Some(path) = &options.socket {
            endpoint.address = Address::Unix(path.clone());
        }
        if options.askpass {
            endpoint.password = Some(ask_secret("Please input password: ").map_err(Error::Input)?);
        } else if endpoint.password.is_none() {
            let password = env::var_os("REDISCLI_AUTH").filter(|text| !text.is_empty());
            endpoint.password = password.map(|text| text.into_encoded_bytes());
        } else if !options.no_auth_warning {
            eprintln!("Warning: others can see a password on the command line; use REDISCLI_AUTH.");
        }
        // A health check may pass an empty variable.
        endpoint.user.take_if(|user| user.is_empty());
        if endpoint.user.is_some() && endpoint.password.is_none() {
            return Err(Error::Usage("--user needs a password, from -a or REDISCLI_AUTH".into()));
        }
        Ok(endpoint)
    }

    fn apply(&mut self, uri: &str, options: &Options) -> std::result::Result<(), &'static str> {
        let decode = |text| percent_decode(text).ok_or("has a bad % escape");
        let rest = after_scheme(uri, &[PLAIN, SECURE].concat());
        let rest = rest.ok_or("must start with redis:// or rediss://")?;
        let (login, rest) = split_login(rest);
        if let Some(login) = login {
            let (user, password) = login.split_once(':').unwrap_or(("", login));
            if !user.is_empty() {
                self.user = Some(decode(user)?);
            }
            self.password = Some(decode(password)?);
        }
        let rest = rest.split('#').next().unwrap_or(rest);
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        // The others are for one library or another, which shares the URI with a health check.
        for pair in query.split('&').filter_map(|pair| pair.split_once('=')) {
            match pair {
                ("db", number) => self.database = number.parse().or(Err(BAD_DATABASE))?,
                ("username", name) => self.user = Some(decode(name)?),
                ("password", password) => self.password = Some(decode(password)?),
                _ => {}
            }
        }
        let Place { host, port, database } = Place::parse(place)?;
        let host = if host.is_empty() { &options.host } else { host };
        self.address = Address::Tcp(host.into(), port.unwrap_or(options.port));
        self.database = database.unwrap_or(self.database);
        Ok(())
    }
}

/// The `[HOST][:PORT][/DB]` of a URI.
struct Place<'a> {
    host: &'a str,
    port: Option<u16>,
    database: Option<u32>,
}

impl<'a> Place<'a> {
    fn parse(text: &'a str) -> std::result::Result<Self, &'static str> {
        let (address, database) = text.split_once('/').unwrap_or((text, ""));
        let database = (!database.is_empty()).then(|| database.parse().or(Err(BAD_DATABASE)));
        let (host, port) = match address.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => {
                (host, Some(port.parse().or(Err("has a bad port"))?))
            }
            _ => (address, None),
        };
        Ok(Self { host: host.trim_matches(['[', ']']), port, database: database.transpose()? })
    }
}

fn after_scheme<'a>(uri: &'a str, schemes: &[&str]) -> Option<&'a str> {
    let (scheme, rest) = uri.split_once("://")?;
    schemes.iter().any(|it| it.eq_ignore_ascii_case(scheme)).then_some(rest)
}

/// The login ends at the last `@` before the query. A password may have a `?` that is not escaped, so
/// a query starts only after a place, and has an `=` before any `@`. If that place is one bare word
/// and an `@` follows, it must also start with a parameter that is known here.
fn split_login(text: &str) -> (Option<&str>, &str) {
    let starts_query = |&at: &usize| {
        let place = text[..at].rsplit('@').next().unwrap_or_default();
        let may_be_password = !text[..at].contains(['@', ':', '/']) && text[at..].contains('@');
        let is_known =
            ["?db=", "?username=", "?password="].iter().any(|it| text[at..].starts_with(it));
        Place::parse(place).is_ok()
            && (is_known || !may_be_password)
            && text[at..].split('@').next().is_some_and(|it| it.contains('='))
    };
    let query = text.match_indices('?').map(|(at, _)| at).find(starts_query);
    match text[..query.unwrap_or(text.len())].rfind('@') {
        Some(at) => (Some(&text[..at]), &text[at + 1..]),
        None => (None, text),
    }
}

fn percent_decode(text: &str) -> Option<Vec<u8>> {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next()?);
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend(rest.bytes());
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    fn parse(uri: &str) -> Result<Endpoint> {
        Endpoint::new(&Options::parse_from(["cli", "--no-auth-warning", "-u", uri]))
    }

    #[test]
    fn reads_every_part_of_a_uri() {
        let endpoint = parse("redis://me:p%40ss@[::1]:7000/3").unwrap();
        assert_eq!((endpoint.address, endpoint.database), (Address::Tcp("::1".into(), 7000), 3));
        assert_eq!((endpoint.user, endpoint.password), (Some("me".into()), Some("p@ss".into())));
    }

    #[test]
    fn reads_what_it_knows_of_a_query() {
        for (uri, database, password) in [
            ("redis://h:1/2?protocol=3&ssl_cert_reqs=none", 2, None),
            ("redis://h:1?db=3&password=a%26b", 3, Some("a&b")),
            ("redis://h:1?password=a@b", 0, Some("a@b")),
            ("REDIS://u:pw@h:1/5?client_name=a@b#c", 5, Some("pw")),
            ("redis://a?b=c@h:1", 0, Some("a?b=c")),
            ("valkey://:a?b=c@h:1/4?x", 4, Some("a?b=c")),
        ] {
            let endpoint = parse(uri).unwrap();
            assert_eq!(endpoint.address, Address::Tcp("h".into(), 1), "{uri}");
            assert_eq!((endpoint.database, endpoint.password), (database, password.map(Vec::from)));
        }
    }

    #[test]
    fn refuses_a_bad_uri() {
        for uri in ["http://h", "redis://h:x", "redis://h/x", "redis://%4@h"] {
            assert!(parse(uri).is_err(), "{uri}");
        }
    }
}
