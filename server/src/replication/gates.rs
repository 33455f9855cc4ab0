//! What replication forbids, to clients and to their scripts alike. The primary is never refused.

use super::{primary, replica};
use crate::dispatch::Error;
use crate::server::Server;

const READ_ONLY: Error = Error::new("READONLY You can't write against a read only replica.");
const TOO_FEW: Error = Error::new("NOREPLICAS Not enough good replicas to write.");
const STALE: Error =
    Error::new("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");

/// Why writes are refused, if they are.
#[inline(always)]
pub fn write_error(server: &Server) -> Option<Error> {
    let (settings, replication) = (&server.config.replication, &server.replication);
    if replication.is_replica() {
        (settings.read_only && !replication.is_obeying()).then_some(READ_ONLY)
    } else {
        good_replicas(server).is_some_and(|count| count < settings.min_replicas).then_some(TOO_FEW)
    }
}

/// Why the data may not be used at all, if it may not.
#[inline(always)]
pub fn staleness_error(server: &Server) -> Option<Error> {
    let is_strict = server.replication.is_replica() && !server.config.replication.serve_stale;
    (is_strict && !replica::is_linked(server)).then_some(STALE)
}

/// The number of replicas that keep up, if writes depend on that.
#[inline(always)]
pub(super) fn good_replicas(server: &Server) -> Option<usize> {
    let (settings, now) = (&server.config.replication, server.clock.now());
    let max_lag = settings.max_lag.as_secs();
    (settings.min_replicas > 0 && max_lag > 0).then(|| {
        let lags = primary::replicas(server).filter_map(|replica| replica.freshness.lag(now));
        lags.filter(|&lag| lag <= max_lag).count()
    })
}
