//! ACL checks on the request path: authenticating, authorizing, and writing the `ACL LOG`.

use resp::Argv;

use crate::acl::{LogContext, Moment, Reason, Refusal, Request, User};
use crate::client::{Client, ClientKey};
use crate::server::Server;
use crate::spec::{CommandId, Error};

/// Authenticates a client by its password. `command` is the name under which it has asked.
#[must_use]
pub fn authenticate(
    server: &mut Server,
    client: ClientKey,
    command: &[u8],
    user: &[u8],
    password: &[u8],
) -> bool {
    let state = &mut server.clients[client];
    let Some(login) = server.acl.authenticate(user, password) else {
        let refusal = Refusal::new(Reason::Auth, context_of(state), command, user);
        server.sockets().log_refusal(client, refusal);
        return false;
    };
    state.login = login;
    state.authenticated = true;
    true
}

/// Fails, with an `ACL LOG` entry, unless the client's user may make the request.
#[inline(always)]
pub fn authorize(
    server: &mut Server,
    client: ClientKey,
    id: CommandId,
    argv: Argv<'_>,
    moment: Moment,
) -> Result<(), Error> {
    let state = &server.clients[client];
    let Some(user) = state.login.restricted_user() else { return Ok(()) };
    let selected = state.queue.as_ref().and_then(|queue| queue.selected);
    let request = Request::new(&server.commands, id, argv, selected.unwrap_or(state.db.number()));
    let Err((error, refusal)) = check(&user, request, moment, state) else { return Ok(()) };
    // A script runs on an internal client, but the entry should name its caller.
    let caller = server.scripting.principal(client);
    server.sockets().log_refusal(caller, *refusal);
    Err(error)
}

#[inline(never)]
fn check(
    user: &User,
    request: Request<'_>,
    moment: Moment,
    client: &Client,
) -> Result<(), (Error, Box<Refusal>)> {
    user.check(request).map_err(|denial| {
        let (reason, object) = denial.parts(request);
        let context = match moment {
            Moment::Request => context_of(client),
            Moment::Exec => LogContext::Transaction,
            Moment::Script => LogContext::Script,
        };
        (
            denial.error(&user.name, request, moment),
            Box::new(Refusal::new(reason, context, object, &user.name)),
        )
    })
}

fn context_of(client: &Client) -> LogContext {
    if client.queue.is_some() { LogContext::Transaction } else { LogContext::TopLevel }
}
