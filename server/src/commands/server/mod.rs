//! Commands about the server as a whole.

mod command;
mod config;
mod databases;
mod debug;
mod hot_keys;
mod info;
mod latency;
mod lolwut;
mod memory;
mod module;
mod persistence;
mod process;
mod traffic;

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::Server,
    category: None,
    commands: &[
        command::COMMANDS,
        config::COMMANDS,
        debug::COMMANDS,
        hot_keys::COMMANDS,
        info::COMMANDS,
        latency::COMMANDS,
        lolwut::COMMANDS,
        memory::COMMANDS,
        module::COMMANDS,
        databases::COMMANDS,
        persistence::COMMANDS,
        process::COMMANDS,
        traffic::COMMANDS,
    ],
};
