//! Tools that any module may use. They know the operating system, but nothing of the server.

#[macro_use]
pub mod log;

pub mod affinity;
pub mod clock;
pub mod fork;
#[cfg(test)]
pub mod generated;
pub mod glob;
pub mod log_line;
pub mod memory;
pub mod oom;
pub mod process_title;
pub mod signals;
pub mod supervisor;
pub mod text_file;
