//! The sections of `INFO` about the process.

use std::path::PathBuf;

use nix::sys::resource::{UsageWho, getrusage};

use super::Fields;
use crate::config::{Config, Module};
use crate::server::Server;
use crate::support::supervisor::Supervisor;
use crate::{NAME, REDIS_VERSION, VERSION};

pub fn server(server: &Server, fields: &mut Fields) {
    let uptime = (server.clock.now() - server.process.started).as_secs();
    let system = rustix::system::uname();
    let [name, release, machine] =
        [system.sysname(), system.release(), system.machine()].map(|it| it.to_string_lossy());
    let path = |path: Option<PathBuf>| path.unwrap_or_default().display().to_string();
    let supervisor = match server.config.general.supervisor.present() {
        Supervisor::Upstart => "upstart",
        Supervisor::Systemd => "systemd",
        Supervisor::None | Supervisor::Any => "no",
    };
    fields.add("redis_version", REDIS_VERSION);
    fields.add("server_name", NAME);
    fields.add("server_version", VERSION);
    fields.add("redis_mode", server.config.mode());
    fields.add("os", format_args!("{name} {release} {machine}"));
    fields.add("arch_bits", usize::BITS);
    fields.add("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    fields.add("process_id", std::process::id());
    fields.add("process_supervised", supervisor);
    fields.add("run_id", &server.process.run_id);
    fields.add("tcp_port", server.config.network.port);
    fields.add("server_time_usec", server.clock.unix().as_micros());
    fields.add("uptime_in_seconds", uptime);
    fields.add("uptime_in_days", uptime / 86_400);
    if let Some(left) = server.shutdown.time_left(server.clock.now()) {
        fields.add("shutdown_in_milliseconds", left.as_millis());
    }
    fields.add("hz", server.config.general.hz());
    fields.add("configured_hz", server.config.general.hz());
    fields.add("lru_clock", server.keyspace.lru_clock());
    fields.add("executable", path(std::env::current_exe().ok()));
    fields.add("config_file", path(server.config.origin.file.clone()));
    fields.add("io_threads_active", u8::from(server.network.threads.count() > 0));
    if !server.config.general.zone.is_empty() {
        fields.add("availability_zone", String::from_utf8_lossy(&server.config.general.zone));
    }
    listeners(&server.config, fields);
}

/// Each kind of socket has the number that Redis gives it.
fn listeners(Config { network, tls, .. }: &Config, fields: &mut Fields) {
    let binds = String::from_iter(network.bind.iter().map(|host| format!(",bind={host}")));
    let at_port = |kind, port| (port != 0).then(|| format!("name={kind}{binds},port={port}"));
    let unix = network.unixsocket.as_ref().map(|path| format!("name=unix,bind={}", path.display()));
    let all = [at_port("tcp", network.port), unix, at_port("tls", tls.port)];
    for (number, listener) in all.into_iter().enumerate() {
        listener.inspect(|it| fields.add(format_args!("listener{number}"), it));
    }
}

pub fn cpu(fields: &mut Fields) {
    let whose = [
        (UsageWho::RUSAGE_SELF, ""),
        (UsageWho::RUSAGE_CHILDREN, "_children"),
        #[cfg(target_os = "linux")]
        (UsageWho::RUSAGE_THREAD, "_main_thread"),
    ];
    for (who, suffix) in whose {
        let Ok(usage) = getrusage(who) else { continue };
        for (mode, time) in [("sys", usage.system_time()), ("user", usage.user_time())] {
            fields.add(
                format_args!("used_cpu_{mode}{suffix}"),
                format_args!("{}.{:06}", time.tv_sec(), time.tv_usec()),
            );
        }
    }
}

pub fn modules(fields: &mut Fields) {
    for module in Module::ALL {
        let (name, version) = (module.name(), module.version());
        let rest = "api=1,filters=0,usedby=[],using=[],options=[]";
        fields.add("module", format_args!("name={name},ver={version},{rest}"));
    }
}
