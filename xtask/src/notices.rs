//! The licence notices of all that the two programs link, which their licences ask to go with them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::workspace::{CLIENT, SERVER, cargo, output, root};

/// How the name of a file with a notice starts, in lower case.
const NAMES: [&str; 5] = ["licence", "license", "copying", "copyright", "notice"];
/// The crates that only build, but whose C sources end up in the programs.
const SOURCES: [&str; 2] = ["lua-src", "openssl-src"];
/// How far down in a crate a C library has its notice.
const DEPTH: usize = 2;

const INTRODUCTION: &str = "\
redis-server-rs and redis-cli-rs contain the following software of others, and Rust's standard
library, which is Copyright (c) The Rust Project Contributors, under MIT OR Apache-2.0. A text that
several of them share stands once.
";

/// The whole text.
pub fn collect() -> Result<String> {
    let mut tree = cargo("tree", SERVER);
    tree.args([
        "--package",
        CLIENT,
        "--locked",
        "--edges",
        "normal,no-proc-macro",
        "--prefix",
        "none",
    ]);
    let tree = output(&mut tree)?;
    let linked = BTreeSet::from_iter(tree.lines().filter_map(|line| {
        let (name, rest) = line.split_once(" v")?;
        Some((name, rest.split(' ').next()?))
    }));
    let mut metadata = Command::new(cargo("metadata", SERVER).get_program());
    metadata.args([
        "metadata",
        "--locked",
        "--format-version",
        "1",
        "--filter-platform",
        "host-tuple",
    ]);
    let metadata: Value = serde_json::from_str(&output(metadata.current_dir(root()))?)?;

    let (mut list, mut texts) = (String::new(), BTreeMap::<String, Vec<String>>::new());
    for package in metadata["packages"].as_array().context("cargo lists no packages")? {
        let [name, version, licence, manifest] = ["name", "version", "license", "manifest_path"]
            .map(|field| package[field].as_str().unwrap_or_default());
        let is_linked = linked.contains(&(name, version)) || SOURCES.contains(&name);
        if !is_linked || package["source"].is_null() {
            continue;
        }
        let folder = Path::new(manifest).parent().context("a manifest has no directory")?;
        let notices = notices_in(folder, DEPTH)?;
        list += &format!("{name} {version}: {licence}");
        // With no file of its own, a crate has only its authors to show.
        if notices.is_empty() {
            list += &format!(", by {}", package["authors"]);
        }
        list += "\n";
        for (path, text) in notices {
            let place = format!("{name}: {}", path.strip_prefix(folder)?.display());
            texts.entry(text.trim().into()).or_default().push(place);
        }
    }
    let rule = "=".repeat(80);
    let section = |(text, places): (&String, &Vec<String>)| {
        format!("\n{rule}\n{}\n\n{text}\n", places.join("\n"))
    };
    Ok(format!("{INTRODUCTION}\n{list}{}", String::from_iter(texts.iter().map(section))))
}

fn notices_in(folder: &Path, depth: usize) -> Result<BTreeMap<PathBuf, String>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let read = || fs::read(&path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        if path.is_dir() {
            found.extend(
                depth
                    .checked_sub(1)
                    .map(|it| notices_in(&path, it))
                    .transpose()?
                    .unwrap_or_default(),
            );
        } else if NAMES.iter().any(|start| name.starts_with(start)) && !name.ends_with(".rs") {
            found.insert(path.clone(), read()?);
        } else if name == "lua.h" && folder.to_string_lossy().contains("lua-5.1") {
            // Lua has its notice in the last comment of that header.
            let header = read()?;
            found.insert(
                path.clone(),
                header[header.rfind("/****").unwrap_or(0)..].replace("#endif", ""),
            );
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_c_libraries_are_among_the_notices_and_no_tool_is() {
        let text = super::collect().unwrap();
        for part in [
            "jemalloc/COPYING",
            "Lua.org, PUC-Rio",
            "openssl/LICENSE.txt",
            "\nring ",
            "\nrustyline ",
        ] {
            assert!(text.contains(part), "{part}");
        }
        assert!(!text.contains("\ncriterion "));
    }
}
