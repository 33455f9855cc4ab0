//! Builds Lua 5.1 from the sources in the crate `lua-src`, with one change: all of a string is hashed.
//!
//! Lua samples about 32 bytes of a long string. Keys and payloads that differ in a few digits then
//! collide, and each new one is compared with all the others. Redis makes the same change, so tables
//! have the same order in both.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const SAMPLED: &str = "size_t step = (l>>5)+1;";
const WHOLE: &str = "size_t step = 1;";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let sources = find_sources(&out)?;
    let strings = fs::read_to_string(sources.join("lstring.c"))?;
    if !strings.contains(SAMPLED) {
        return Err("Lua's hash of a string is no longer as this script knows it".into());
    }
    fs::write(out.join("lstring.c"), strings.replace(SAMPLED, WHOLE))?;

    let mut files = Vec::from_iter(fs::read_dir(&sources)?.flatten().map(|entry| entry.path()));
    files.retain(|path| {
        path.extension().is_some_and(|it| it == "c") && !path.ends_with("lstring.c")
    });
    files.sort();
    let mut build = cc::Build::new();
    build.files(files).file(out.join("lstring.c")).include(&sources).define("LUA_USE_POSIX", None);
    if env::var_os("CARGO_CFG_DEBUG_ASSERTIONS").is_some() {
        build.define("LUA_USE_APICHECK", None);
    }
    // The bindings are linked after this crate, and call parts of Lua that it does not.
    Ok(build.warnings(false).link_lib_modifier("+whole-archive").try_compile("lua")?)
}

/// `lua-src` does not tell where it lies, so cargo is asked about a package that needs nothing else.
fn find_sources(out: &Path) -> Result<PathBuf, Box<dyn Error>> {
    let manifest = out.join("Cargo.toml");
    let package =
        "[package]\nname = 'finder'\nedition = '2024'\n[lib]\npath = 'none.rs'\n[workspace]\n";
    fs::write(&manifest, format!("{package}[dependencies]\nlua-src = '=551.1.1'\n"))?;
    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.args(["metadata", "--offline", "--format-version", "1", "--manifest-path"]).arg(manifest);
    let output = cargo.output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let found =
        packages.find(|it| it["name"] == "lua-src").and_then(|it| it["manifest_path"].as_str());
    Ok(Path::new(found.ok_or("cargo does not list lua-src")?).with_file_name("lua-5.1.5"))
}
