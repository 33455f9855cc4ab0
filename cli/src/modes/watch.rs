//! Watching over time: `--stat`, and the latency of a server or of this machine.

use std::thread;
use std::time::{Duration, Instant};

use crate::connection::Connection;
use crate::error::Result;
use crate::format::Style;
use crate::options::Options;
use crate::output::print;
use crate::reply::Reply;

const INTERVAL: Duration = Duration::from_secs(1);
const HISTORY_INTERVAL: Duration = Duration::from_secs(15);
const PING_PAUSE: Duration = Duration::from_millis(10);

/// Prints a line of INFO's figures at each interval.
pub fn stat(server: &mut Connection, options: &Options) -> Result<()> {
    let line = |cells: [&str; 6]| {
        let [keys, memory, clients, blocked, requests, connections] = cells;
        print(format!(
            "{keys:<10} {memory:<9} {clients:<8} {blocked:<8} {requests:<22} {connections}\n"
        ))
    };
    let mut earlier = None;
    for round in options.rounds(-1) {
        if round > 0 {
            thread::sleep(options.interval.unwrap_or(INTERVAL));
        }
        let info = server.call(&["INFO"])?.text();
        let field = |name| {
            info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap_or("-")
        };
        let keys = info
            .lines()
            .filter_map(|line| line.split_once(":keys=")?.1.split(',').next()?.parse::<u64>().ok());
        let requests: u64 = field("total_commands_processed").parse().unwrap_or(0);
        let growth = requests.saturating_sub(earlier.replace(requests).unwrap_or(requests));
        if round % 20 == 0 {
            line(["keys", "memory", "clients", "blocked", "requests", "connections"])?;
        }
        line([
            &keys.fold(0, u64::saturating_add).to_string(),
            field("used_memory_human"),
            field("connected_clients"),
            field("blocked_clients"),
            &format!("{requests} (+{growth})"),
            field("total_connections_received"),
        ])?;
    }
    Ok(())
}

/// Prints the round trips of each interval in milliseconds: for ever if formatted or for the history,
/// else once.
pub fn latency(server: &mut Connection, options: &Options, style: Style<'_>) -> Result<()> {
    let is_history = options.mode.latency_history;
    let interval = options.interval.unwrap_or(if is_history { HISTORY_INTERVAL } else { INTERVAL });
    for _ in options.rounds(if is_history || style == Style::Formatted { -1 } else { 1 }) {
        let started = Instant::now();
        let mut min = f64::INFINITY;
        let mut max = 0_f64;
        let mut sum = 0.0;
        let mut count = 0_u32;
        while count == 0 || started.elapsed() < interval {
            let sent = Instant::now();
            server.call(&["PING"])?;
            let time = sent.elapsed().as_secs_f64() * 1000.0;
            min = min.min(time);
            max = max.max(time);
            sum += time;
            count += 1;
            thread::sleep(PING_PAUSE);
        }
        let avg = sum / f64::from(count);
        print(match style {
            Style::Formatted if is_history => format!(
                "min: {min:.2}, max: {max:.2}, avg: {avg:.2} ({count} samples) -- {:.2} seconds range\n",
                started.elapsed().as_secs_f64()
            ),
            Style::Formatted => {
                format!("min: {min:.2}, max: {max:.2}, avg: {avg:.2} ({count} samples)\n")
            }
            Style::Raw { .. } => format!("{min:.2} {max:.2} {avg:.2} {count}\n"),
            Style::Csv => format!("{min:.2},{max:.2},{avg:.2},{count}\n"),
            Style::Json => format!(
                "{{\"min\":{min:.2},\"max\":{max:.2},\"avg\":{avg:.2},\"count\":{count}}}\n"
            ),
        })?;
    }
    Ok(())
}

/// Reads the clock again and again, and prints each longest gap. No server here can answer faster.
pub fn intrinsic_latency(length: Duration) -> Result<()> {
    let started = Instant::now();
    let (mut last, mut longest, mut runs) = (started, 0, 0_u64);
    while runs == 0 || last - started < length {
        let now = Instant::now();
        let micros = (now - std::mem::replace(&mut last, now)).as_micros();
        runs += 1;
        if micros > longest {
            longest = micros;
            print(format!("Max latency so far: {longest} microseconds.\n"))?;
            last = Instant::now();
        }
    }
    let mean = (last - started).as_secs_f64() * 1e6 / runs as f64;
    print(format!(
        "\n{runs} total runs (avg latency: {mean:.4} microseconds / {:.2} nanoseconds per run).\n\
         Worst run took {:.0}x longer than the average latency.\n",
        mean * 1000.0,
        longest as f64 / mean,
    ))
}
