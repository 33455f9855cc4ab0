//! The directory that `dir` names. It is held open, so that the files are found whatever it is
//! called later.

use std::io;
use std::sync::Arc;

use ::persistence::Directory;

use crate::server::Server;

/// The directory that holds the data files.
pub fn get(server: &mut Server) -> Arc<Directory> {
    track(server);
    server.persistence.directory.clone()
}

/// Keeps `dir` true when the directory is renamed. If it has been removed, goes on in the one that
/// has taken its place.
pub fn track(server: &mut Server) {
    match server.persistence.directory.current_path() {
        Some(path) => server.config.general.dir = path,
        // Until there is one, saving fails and says why.
        None => drop(enter(server)),
    }
}

/// Moves to the directory that `dir` names. The AOF follows at its next rewrite.
pub fn enter(server: &mut Server) -> io::Result<()> {
    let path = &server.config.general.dir;
    if !server.persistence.directory.is_at(path) {
        let directory = Directory::at(path)?;
        std::env::set_current_dir(path)?;
        server.persistence.directory = Arc::new(directory);
    }
    Ok(())
}
