//! Setting up the folder in which the clients run.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::files;
use crate::workspace::execute;

/// The interpreter that has the packages, within the folder.
pub const PYTHON: &str = "venv/bin/python";

/// Copies the programs to `folder`, and installs their packages there.
pub fn packages(folder: &Path) -> Result<()> {
    files::copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("clients"), folder)?;
    let step = |program: &Path, arguments: &str| {
        execute(Command::new(program).args(arguments.split(' ')).current_dir(folder))
    };
    step(
        "npm".as_ref(),
        "ci --ignore-scripts --omit=optional --no-audit --no-fund --loglevel=error",
    )?;
    if !folder.join(PYTHON).exists() {
        step("python3".as_ref(), "-m venv venv")?;
    }
    step(
        &folder.join(PYTHON),
        "-m pip install --quiet --disable-pip-version-check --no-deps -r requirements.txt",
    )
}

/// Puts our server there as `redis-server`, and redis_exporter from the `PATH` or from Debian.
pub fn tools(folder: &Path, server: &Path) -> Result<()> {
    const EXPORTER: &str = "prometheus-redis-exporter";
    let link = |program: &Path, name| {
        let _ = fs::remove_file(folder.join(name));
        Ok(symlink(program.canonicalize()?, folder.join(name))?)
    };
    let unpacked = folder.join("exporter/usr/bin").join(EXPORTER);
    let exporter = files::on_path(&["redis_exporter", EXPORTER]).unwrap_or(unpacked);
    if !exporter.exists() {
        let script =
            format!("apt-get -qq download {EXPORTER} && dpkg-deb -x {EXPORTER}_*.deb exporter");
        execute(Command::new("sh").args(["-c", &script]).current_dir(folder))?;
    }
    link(server, "redis-server").and(link(&exporter, "redis_exporter"))
}
