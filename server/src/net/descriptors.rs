//! Fitting `maxclients` into the system's limit on open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::Config;

/// The descriptors kept for listeners, data files, the log and the like.
const RESERVED: u64 = 32;

/// Each I/O thread also has an epoll instance and an eventfd.
fn reserved(config: &Config) -> u64 {
    RESERVED + 2 * (config.threads.io_threads as u64 - 1)
}

/// Raises the limit to fit `maxclients`. If it cannot, returns how many clients do fit.
pub fn make_room_for(config: &Config) -> Result<(), usize> {
    let needed = config.network.maxclients as u64 + reserved(config);
    let limit = getrlimit(Resource::Nofile);
    let Some(current) = limit.current.filter(|&current| current < needed) else { return Ok(()) };
    let set = |current: u64, maximum| {
        setrlimit(Resource::Nofile, Rlimit { current: Some(current), maximum }).is_ok()
    };
    // Only a privileged process may raise the hard limit too.
    if set(needed, limit.maximum.map(|maximum| maximum.max(needed))) {
        return Ok(());
    }
    let best = limit.maximum.filter(|&maximum| set(maximum, Some(maximum))).unwrap_or(current);
    Err(best.saturating_sub(reserved(config)) as usize)
}

/// At startup: raises the limit to fit `maxclients`, or else lowers `maxclients`.
pub fn fit_maxclients(config: &mut Config) -> Result<(), String> {
    let wanted = config.network.maxclients;
    match make_room_for(config) {
        Ok(()) => {}
        Err(0) => {
            return Err(format!(
                "The limit on open files (ulimit -n) must exceed {}",
                reserved(config)
            ));
        }
        Err(possible) => {
            log!(
                Warning,
                "maxclients has been reduced to {possible}. For {wanted} clients, raise the limit \
                 on open files (ulimit -n) to {}.",
                wanted as u64 + reserved(config)
            );
            config.network.maxclients = possible;
        }
    }
    Ok(())
}
