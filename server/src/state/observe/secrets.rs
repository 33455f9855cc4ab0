//! Redacting passwords for `MONITOR` and the slow log.

use resp::Argv;

const REDACTED: &[u8] = b"(redacted)";
const SECRET_SETTINGS: &[&str] = &[
    "requirepass",
    "masterauth",
    "masteruser",
    "primaryauth",
    "primaryuser",
    "tls-key-file-pass",
    "tls-client-key-file-pass",
];

/// The arguments of a request for `command`, with those that may be secret replaced. It errs on the
/// side of hiding, because a malformed request still holds its password.
pub fn redacted<'a>(
    command: &str,
    argv: Argv<'a>,
) -> impl ExactSizeIterator<Item = &'a [u8]> + use<'a> {
    // How many arguments are always shown, and how many of those after it an argument hides.
    let (shown, hides): (usize, fn(&[u8]) -> usize) = match command {
        "auth" => (1, |_| usize::MAX),
        "acl|setuser" | "acl|getuser" | "acl|deluser" => (2, |_| usize::MAX),
        "hello" => (1, |arg| if is(arg, "auth") { 2 } else { 0 }),
        "migrate" => (1, |arg| if is(arg, "auth2") { 2 } else { is(arg, "auth").into() }),
        "config|set" => (2, |arg| SECRET_SETTINGS.iter().any(|name| is(arg, name)).into()),
        _ => (usize::MAX, |_| 0),
    };
    let mut to_hide = 0usize;
    argv.iter().enumerate().map(move |(index, arg)| {
        let is_secret = to_hide > 0;
        if index + 1 >= shown {
            to_hide = to_hide.saturating_sub(1).max(hides(arg));
        }
        if is_secret { REDACTED } else { arg }
    })
}

fn is(arg: &[u8], name: &str) -> bool {
    arg.eq_ignore_ascii_case(name.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_hidden_wherever_they_stand() {
        for (command, request, expected) in [
            ("auth", "AUTH u p", "AUTH ? ?"),
            ("hello", "HELLO 3 auth u p SETNAME n", "HELLO 3 auth ? ? SETNAME n"),
            ("hello", "HELLO AUTH p", "HELLO AUTH ?"),
            ("migrate", "MIGRATE h 1 k 0 5 AUTH p COPY", "MIGRATE h 1 k 0 5 AUTH ? COPY"),
            ("migrate", "MIGRATE h 1 k 0 auth AUTH2 u p", "MIGRATE h 1 k 0 auth ? ? ?"),
            ("acl|setuser", "ACL SETUSER u >p on", "ACL SETUSER ? ? ?"),
            ("config|set", "CONFIG SET hz 5 RequirePass p", "CONFIG SET hz 5 RequirePass ?"),
            ("set", "SET auth requirepass", "SET auth requirepass"),
        ] {
            let request: resp::OwnedArgv = request.split(' ').collect();
            let shown = redacted(command, request.argv()).collect::<Vec<_>>().join(&b' ');
            assert_eq!(shown, expected.replace('?', "(redacted)").as_bytes());
        }
    }
}
