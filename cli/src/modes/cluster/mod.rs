//! `--cluster`: making a cluster of empty nodes, and checking one.

mod check;
mod create;
mod node;

use crate::endpoint::{Address, Endpoint};
use crate::error::{Error, Result};
use crate::options::Options;

/// `words` are the job and its nodes. Each node is reached as `endpoint` is, but at its own address.
pub fn run(words: &[String], options: &Options, endpoint: &Endpoint) -> Result<()> {
    let later = options.command.iter().map(|word| word.to_string_lossy());
    let mut nodes = Vec::from_iter(words[1..].iter().map(Into::into).chain(later));
    if let [host, port] = &nodes[..]
        && port.parse::<u16>().is_ok()
    {
        nodes = vec![format!("{host}:{port}").into()];
    }
    let addresses = nodes.into_iter().map(|word| {
        let address = Address::parse(&word, &options.host);
        address.ok_or_else(|| Error::Usage(format!("{word:?} is not HOST:PORT")))
    });
    match (&*words[0], &addresses.collect::<Result<Vec<_>>>()?[..]) {
        ("create", addresses) => create::run(addresses, &options.cluster, endpoint),
        ("check", [address]) => check::run(address, endpoint),
        _ => Err(Error::Usage("--cluster takes `create HOST:PORT...` or `check HOST:PORT`".into())),
    }
}
