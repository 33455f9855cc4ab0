//! How long saving and loading take, and how big the file is.

use std::path::Path;
use std::rc::Rc;

use anyhow::{Result, ensure};
use fastrand::Rng;
use tempfile::TempDir;

use super::measure::{fill, timed};
use super::scenarios::{Cost, Operation, RANKING, SET};
use crate::connection::command;
use crate::server::Server;

pub const ROWS: [Cost; 4] = [
    Cost::ratio("Persistence: SAVE, ms", 0.5),
    Cost::ratio("Persistence: start from the RDB file, ms", 0.5),
    Cost::ratio("Persistence: size of the RDB file, KB", 1.1),
    Cost::ratio("Persistence: replay of 1.5M SETs, ms", 0.5),
];

const DOCUMENTS: u32 = 1_000_000;
const HASHES: u32 = 300_000;
const LOGGED: u32 = 1_500_000;
/// An AOF that is never rewritten.
pub const LOGGING: &[&str] = &["--appendonly", "yes", "--auto-aof-rewrite-percentage", "0"];

/// The figures of one round.
pub fn measure(program: &Path) -> Result<Vec<f64>> {
    let server = Server::start(program, &[])?;
    fill_with_mixed_data(&server)?;
    let ((), save) = timed(|| server.connect()?.run(&[command("SAVE")]))?;
    let folder = server.stop()?;
    let size = folder.path().join("dump.rdb").metadata()?.len() as f64 / 1024.0;
    let start = time_start(program, &[], &folder, DOCUMENTS + HASHES + 1)?;

    let server = Server::start(program, LOGGING)?;
    fill(&server, Operation { range: LOGGED, ..SET })?;
    let folder = server.stop()?;
    Ok(vec![save, start, size, time_start(program, LOGGING, &folder, LOGGED)?])
}

/// The milliseconds until a server has loaded the `keys` in `dir`.
pub fn time_start(program: &Path, flags: &[&str], folder: &Rc<TempDir>, keys: u32) -> Result<f64> {
    let (server, millis) = timed(|| Server::start_in(program, flags, folder.clone()))?;
    ensure!(server.key_count()? == i64::from(keys), "keys were lost");
    Ok(millis)
}

/// JSON documents of 100 bytes, hashes of five fields, and one big sorted set.
fn fill_with_mixed_data(server: &Server) -> Result<()> {
    let (mut connection, mut rng) = (server.connect()?, Rng::with_seed(1));
    for first in (0..DOCUMENTS).step_by(1000) {
        let mut commands = Vec::new();
        for id in first..first + 1000 {
            let (name, age) = (String::from_iter((0..8).map(|_| rng.lowercase())), rng.u8(18..99));
            let email = format!("{name}@example.com");
            commands.push(command(&format!(
                r#"SET user:{id} {{"id":"{id:07}","name":"{name}","email":"{email}","age":{age},"active":true,"plan":"free"}}"#
            )));
            if id < HASHES {
                let fields =
                    format!("name {name} email {email} age {age} plan free seen {}", rng.u32(..));
                commands.push(command(&format!("HSET profile:{id} {fields}")));
            }
        }
        connection.run(&commands)?;
    }
    fill(server, RANKING)
}
