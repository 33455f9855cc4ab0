//! Tests of the formats, and of the files on a disk that fails.

mod aof;
mod data;
mod disk;
mod elements;
mod faults;
mod new_formats;
mod old_formats;
mod rdb;
