//! A program that starts others, in a process group that does not outlive the task.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::Result;

use crate::log;
use crate::wait::poll;

/// All of its processes are killed when it is dropped.
pub struct Group {
    program: Child,
    /// A shell that kills the group once its input ends. So it does that too if the task is
    /// interrupted, which a group of its own would not notice.
    leader: Child,
}

impl Group {
    /// Runs `command`, and adds its output to the log at `log_path`.
    pub fn start(command: &mut Command, log_path: &Path) -> Result<Self> {
        let mut leader = Command::new("sh")
            .args(["-c", "read -r line; kill -s KILL 0"])
            .stdin(Stdio::piped())
            .process_group(0)
            .spawn()?;
        match log::spawn(command.process_group(leader.id().try_into()?), log_path) {
            Ok(program) => Ok(Self { program, leader }),
            Err(error) => leader.wait().map_err(Into::into).and(Err(error)),
        }
    }

    /// Ends the program's input, and returns how it ended if it does so within `patience`.
    pub fn finish(mut self, patience: Duration) -> Option<ExitStatus> {
        drop(self.program.stdin.take());
        poll(patience, Duration::from_millis(20), || self.program.try_wait().ok().flatten())
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // Waiting for a process ends its input first.
        let _ = self.leader.wait();
        let _ = self.program.wait();
    }
}

#[cfg(test)]
mod tests {
    use std::io::{self, Read};

    use super::*;

    #[test]
    fn what_the_program_has_started_ends_with_it() {
        let folder = tempfile::tempdir().unwrap();
        for (script, has_ended) in [("sleep 1000 <&3 &", true), ("sleep 1000 <&3 & wait", false)] {
            // The pipe ends once no process is left that has it.
            let (mut reader, writer) = io::pipe().unwrap();
            let mut command = Command::new("sh");
            command.args(["-c", &format!("exec 3<&0; {script}")]).stdin(writer);
            let group = Group::start(&mut command, &folder.path().join("log")).unwrap();
            drop(command);
            assert_eq!(group.finish(Duration::from_secs(1)).is_some(), has_ended);
            assert_eq!(reader.read(&mut [0]).unwrap(), 0);
        }
    }
}
