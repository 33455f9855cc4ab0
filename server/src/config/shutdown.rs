//! The options of `SHUTDOWN`, which `shutdown-on-sigterm` and `shutdown-on-sigint` take too.

use super::setting::Words;
use super::syntax::Syntax;

/// Whether a shutdown saves a snapshot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Saving {
    /// If there are save points.
    #[default]
    AsConfigured,
    Always,
    Never,
}

/// How to shut down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownOptions {
    pub saving: Saving,
    /// Without waiting for replicas.
    pub now: bool,
    /// Even if the data could not be written.
    pub force: bool,
}

impl ShutdownOptions {
    /// Adds the option that `word` names. The errors are those of a setting.
    pub fn add(&mut self, word: &[u8]) -> Result<(), &'static str> {
        match (&word.to_ascii_uppercase()[..], self.saving) {
            (b"SAVE", Saving::Never) | (b"NOSAVE", Saving::Always) => {
                return Err("shutdown options SAVE and NOSAVE can't be used simultaneously");
            }
            (b"SAVE", _) => self.saving = Saving::Always,
            (b"NOSAVE", _) => self.saving = Saving::Never,
            (b"NOW", _) => self.now = true,
            (b"FORCE", _) => self.force = true,
            _ => {
                return Err(
                    "argument(s) must be one of the following: default, save, nosave, now, force",
                );
            }
        }
        Ok(())
    }
}

pub struct OptionList;

impl Syntax<ShutdownOptions> for OptionList {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut ShutdownOptions) -> Result<(), String> {
        *value = ShutdownOptions::default();
        let mut words = text.split(|&byte| byte == b' ');
        words.try_for_each(|word| match word.eq_ignore_ascii_case(b"default") {
            true => Ok(()),
            false => value.add(word).map_err(String::from),
        })
    }

    fn show(&self, value: &ShutdownOptions) -> Vec<u8> {
        let words = [
            ("default", *value == ShutdownOptions::default()),
            ("save", value.saving == Saving::Always),
            ("nosave", value.saving == Saving::Never),
            ("now", value.now),
            ("force", value.force),
        ];
        let given = words.into_iter().filter_map(|(word, is_given)| is_given.then_some(word));
        given.collect::<Vec<_>>().join(" ").into()
    }
}
