//! This workspace's directories and programs, and the tools that work on them.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// The server's package and program.
pub const SERVER: &str = "redis-server-rs";
/// The client's package and program.
pub const CLIENT: &str = "redis-cli-rs";

/// The top directory.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("this crate lies in the workspace")
}

/// Where cargo puts what it builds.
pub fn target_folder() -> PathBuf {
    root().join(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

/// A command of cargo's, on one package.
pub fn cargo(task: &str, package: &str) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args([task, "--package", package]).current_dir(root());
    // `cargo run` has described this crate in the environment. The build script of ring watches
    // those variables, so with them every build would undo the user's own, and the reverse.
    for (name, _) in env::vars_os() {
        let starts = |prefix: &str| name.as_encoded_bytes().starts_with(prefix.as_bytes());
        if starts("CARGO_PKG_") || starts("CARGO_MANIFEST_") {
            cargo.env_remove(name);
        }
    }
    cargo
}

/// Makes a release build of a package, and returns the path of its program.
pub fn build(package: &str) -> Result<PathBuf> {
    execute(cargo("build", package).arg("--release"))?;
    Ok(target_folder().join("release").join(package))
}

/// Runs a program to its end, and fails if it does.
pub fn execute(command: &mut Command) -> Result<()> {
    output(command.stdout(Stdio::inherit())).map(drop)
}

/// Like [`execute`], and returns what the program prints.
pub fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "{command:?} ended with {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}
