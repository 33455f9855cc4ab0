//! The settings of keyspace notifications and of client-side caching.

use super::notifications::Notifications;
use super::syntax::{Integer, Syntax};

settings!(MESSAGING for messaging: Messaging {
    /// The classes of keyspace notifications to publish, as letters.
    "notify-keyspace-events" => notifications: Notifications = "", EventLetters, Live;
    /// The maximum number of keys in the tracking table of client-side caching; 0 for no limit.
    "tracking-table-max-keys" => tracking_table_max_keys: usize = "1000000", Integer(0, i64::MAX), Live;
});

struct EventLetters;

impl Syntax<Notifications> for EventLetters {
    fn read(&self, text: &[u8], value: &mut Notifications) -> Result<(), String> {
        *value = Notifications::parse(text)
            .ok_or("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")?;
        Ok(())
    }

    fn show(&self, value: &Notifications) -> Vec<u8> {
        value.letters()
    }
}
