//! Tools that any module may use. None of them knows the server.

#[macro_use]
pub mod log;

pub mod clock;
pub mod glob;
pub mod process_title;
pub mod text_file;
