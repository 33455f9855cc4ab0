//! The keyspace, through its public interface.

mod census;
mod eviction;
mod fields;
mod keyspace;

/// A keyspace that has the same layout and makes the same choices in every run.
fn seeded_keyspace(databases: u32) -> db::Keyspace {
    object::table::seed_this_thread(1);
    db::Keyspace::new(databases, 1)
}
