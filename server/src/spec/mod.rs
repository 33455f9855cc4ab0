//! What a command is, apart from what it does: its row, its arguments, its errors, and the table
//! that finds it by name.

mod absent;
mod args;
mod command;
mod error;
mod keys;
mod labels;
mod row;
mod table;
pub mod tips;

pub use absent::is_absent;
pub use args::{Args, integer};
pub use command::{ChannelKind, Channels, Command, Databases};
pub use error::{Error, Outcome, excerpt};
pub use keys::{Begin, Find, KeyFlag, KeySpec};
pub use labels::{Category, Flag, Group, Listed};
pub use row::{Family, Row};
pub use table::{CommandId, CommandTable};

/// What any module of commands needs in order to write its rows and read its arguments.
pub mod prelude {
    pub use super::keys::KeyFlag::*;
    pub use super::keys::{key, keys};
    pub use super::labels::Flag::*;
    pub use super::{Args, Category, Databases, Error, Group, Outcome, excerpt, integer};
}
