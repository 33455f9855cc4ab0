//! Finding and copying files.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::Result;

/// The regular files in `folder` and below it.
pub fn under(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        match entry.file_type()? {
            kind if kind.is_dir() => files.extend(under(&entry.path())?),
            kind if kind.is_file() => files.push(entry.path()),
            _ => {}
        }
    }
    Ok(files)
}

/// Copies those to the same places under `to`.
pub fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    for file in under(from)? {
        let copy = to.join(file.strip_prefix(from)?);
        copy.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::copy(file, copy)?;
    }
    Ok(())
}

/// The first program on the `PATH` that has one of these names.
pub fn on_path(names: &[&str]) -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    let places = |folder: PathBuf| names.iter().map(move |name| folder.join(name));
    env::split_paths(&path).flat_map(places).find(|program| program.exists())
}
