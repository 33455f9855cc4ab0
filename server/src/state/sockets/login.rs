//! Authenticating a client by its certificate, and adding to the `ACL LOG`.

use super::Sockets;
use crate::acl::{LogContext, Reason, Refusal};
use crate::client::{ClientKey, Role};
use crate::config::CertificateUser;
use crate::net::Certificate;

impl Sockets<'_> {
    /// `tls-auth-clients-user`, for a client whose handshake has just ended. One
    /// whose certificate names no user stays as it is, and can still use `AUTH`.
    #[cold]
    pub(super) fn authenticate_by_certificate(
        &mut self,
        client: ClientKey,
        certificate: &Certificate,
    ) {
        let state = &mut self.clients[client];
        let name = match (self.config.tls.certificate_user, state.role) {
            (CertificateUser::CommonName, Role::Ordinary) => certificate.common_name(),
            _ => None,
        };
        let Some(name) = name else { return };
        if let Some(login) = self.acl.authenticate_by_certificate(name.as_bytes()) {
            state.login = login;
            state.authenticated = true;
        } else {
            let refusal =
                Refusal::new(Reason::Certificate, LogContext::TopLevel, b"", name.as_bytes());
            self.log_refusal(client, refusal);
        }
    }

    /// Counts a refusal, and adds it to the `ACL LOG` with a description of its client.
    #[cold]
    pub fn log_refusal(&mut self, client: ClientKey, refusal: Refusal) {
        self.stats.access_denied[refusal.reason as usize] += 1;
        let line = self.clients[client].describe_briefly(self.clock.now(), self.commands);
        let max_len = self.config.security.acllog_max_len;
        self.acl.log.record(refusal, line, self.clock.unix_millis(), max_len);
    }
}
