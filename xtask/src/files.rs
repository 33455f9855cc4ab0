//! Finding, copying and writing files.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

/// The regular files in `folder` and below it.
pub fn under(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        match entry?.path() {
            path if path.is_dir() => files.extend(under(&path)?),
            path if path.is_file() => files.push(path),
            _ => {}
        }
    }
    Ok(files)
}

/// Copies a file, or a directory with the regular files in it.
pub fn copy(source: &Path, place: &Path) -> Result<()> {
    if source.is_dir() {
        let files = under(source)?;
        return files.iter().try_for_each(|it| copy(it, &place.join(it.strip_prefix(source)?)));
    }
    make_parent(place)?;
    fs::copy(source, place).map(drop).with_context(|| format!("cannot copy {}", source.display()))
}

/// Writes a file, and makes the directories that lead to it.
pub fn write(place: &Path, text: &str) -> Result<()> {
    make_parent(place)?;
    Ok(fs::write(place, text)?)
}

fn make_parent(place: &Path) -> Result<()> {
    Ok(place.parent().map_or(Ok(()), fs::create_dir_all)?)
}

/// The first program on the `PATH` that has one of these names.
pub fn on_path(names: &[&str]) -> Option<PathBuf> {
    let path = env::var_os("PATH")?;
    let places = |folder: PathBuf| names.iter().map(move |name| folder.join(name));
    env::split_paths(&path).flat_map(places).find(|program| program.exists())
}
