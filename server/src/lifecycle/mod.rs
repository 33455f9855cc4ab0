//! The life of the process: its [`startup`], the [`cron`] while it runs, its [`shutdown`], and what
//! it tells the supervisor of a [`service`].

pub mod cron;
pub mod service;
pub mod shutdown;
mod signals;
pub mod startup;
