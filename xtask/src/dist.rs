//! `cargo xtask dist`: an archive and a Debian package, from the programs and `packaging/`.
//!
//! Both hold the same files under a prefix. The package puts that at `/usr`, and adds the
//! configuration in `/etc` and the scripts that make the service's user and directory.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result};

use crate::files::{copy, write};
use crate::notices;
use crate::workspace::{CLIENT, SERVER, cargo, execute, output, root, target_folder};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const PROGRAMS: [&str; 2] = [SERVER, CLIENT];

/// Each file or directory of the workspace that is shipped, and its place under the prefix.
const FILES: [(&str, &str); 5] = [
    ("packaging/redis-server-rs.service", "lib/systemd/system/redis-server-rs.service"),
    ("packaging/redis.conf", "share/redis-server-rs/redis.conf"),
    ("LICENSE", "share/doc/redis-server-rs/copyright"),
    ("README.md", "share/doc/redis-server-rs/README.md"),
    ("docs", "share/doc/redis-server-rs/docs"),
];

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// The directory that has both programs [default: release builds of this workspace's]
    #[arg(long, value_name = "PATH")]
    programs: Option<PathBuf>,
    /// Leave out the Debian package, which needs dpkg-dev
    #[arg(long)]
    no_deb: bool,
}

/// Builds both into `target/dist`, and prints their paths.
pub fn run(options: &Options) -> Result<ExitCode> {
    let built = target_folder().join("release");
    if options.programs.is_none() {
        // Together, so that what they share is built once.
        execute(cargo("build", SERVER).args(["--package", CLIENT, "--release", "--locked"]))?;
    }
    let programs = PROGRAMS.map(|name| options.programs.as_ref().unwrap_or(&built).join(name));
    let folder = target_folder().join("dist");
    fs::create_dir_all(&folder)?;
    println!("{}", archive(&programs, &folder)?.display());
    if !options.no_deb {
        println!("{}", debian_package(&programs, &folder)?.display());
    }
    Ok(ExitCode::SUCCESS)
}

fn archive(programs: &[PathBuf; 2], folder: &Path) -> Result<PathBuf> {
    let name = format!("{SERVER}-{VERSION}-{}-{}", env::consts::ARCH, env::consts::OS);
    let (scratch, path) = (tempfile::tempdir()?, folder.join(format!("{name}.tar.gz")));
    let tree = scratch.path().join(&name);
    fill_prefix(&tree, programs, "site-functions")?;
    even_out_permissions(&tree)?;
    let mut tar = Command::new("tar");
    tar.args(["--create", "--gzip", "--sort=name", "--owner=root:0", "--group=root:0", "--file"]);
    execute(tar.arg(&path).arg(name).current_dir(&scratch))?;
    Ok(path)
}

fn debian_package(programs: &[PathBuf; 2], folder: &Path) -> Result<PathBuf> {
    let scratch = tempfile::tempdir()?;
    let tree = scratch.path().join("tree");
    fill_prefix(&tree.join("usr"), programs, "vendor-completions")?;
    copy(&root().join("packaging/redis.conf"), &tree.join("etc/redis-server-rs/redis.conf"))?;
    let kilobytes = output(Command::new("du").args(["-sk", "--apparent-size"]).arg(&tree))?;
    let architecture = output(Command::new("dpkg").arg("--print-architecture"))?;
    let architecture = architecture.trim();

    copy(&root().join("packaging/debian"), &tree.join("DEBIAN"))?;
    let control = tree.join("DEBIAN/control");
    let fields = fs::read_to_string(&control)?
        .replace("@VERSION@", VERSION)
        .replace("@ARCHITECTURE@", architecture)
        .replace("@KILOBYTES@", kilobytes.split('\t').next().unwrap_or_default())
        .replace("@LIBRARIES@", &libraries(&tree)?);
    fs::write(control, fields)?;
    even_out_permissions(&tree)?;

    let path = folder.join(format!("{SERVER}_{VERSION}_{architecture}.deb"));
    output(Command::new("dpkg-deb").args(["--root-owner-group", "--build"]).args([&tree, &path]))?;
    Ok(path)
}

/// The packages of the shared libraries that the programs in `tree` need, with their least
/// versions.
fn libraries(tree: &Path) -> Result<String> {
    // The tool insists on a source package around it.
    let scratch = tempfile::tempdir()?;
    write(&scratch.path().join("debian/control"), "")?;
    let mut tool = Command::new("dpkg-shlibdeps");
    tool.args(PROGRAMS.map(|name| tree.join("usr/bin").join(name)));
    let line = output(tool.arg("-O").current_dir(&scratch))?;
    Ok(line.trim().strip_prefix("shlibs:Depends=").context("no libraries were found")?.into())
}

/// Puts all the shared files under `prefix`. Where zsh looks depends on the prefix.
fn fill_prefix(prefix: &Path, programs: &[PathBuf; 2], zsh_folder: &str) -> Result<()> {
    for (source, place) in FILES {
        copy(&root().join(source), &prefix.join(place))?;
    }
    write(&prefix.join("share/doc/redis-server-rs/THIRD-PARTY-NOTICES"), &notices::collect()?)?;
    for (name, program) in PROGRAMS.into_iter().zip(programs) {
        copy(program, &prefix.join("bin").join(name))?;
        for (shell, place) in [
            ("bash", format!("share/bash-completion/completions/{name}")),
            ("zsh", format!("share/zsh/{zsh_folder}/_{name}")),
            ("fish", format!("share/fish/vendor_completions.d/{name}.fish")),
        ] {
            let script = output(Command::new(program).args(["--completions", shell]))?;
            write(&prefix.join(place), &script)?;
        }
    }
    Ok(())
}

/// What is shipped must not depend on the umask of whoever builds it.
fn even_out_permissions(tree: &Path) -> Result<()> {
    execute(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(tree))
}
