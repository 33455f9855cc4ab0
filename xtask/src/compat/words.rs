//! Questions about a command's words, which may be in any case and any order.

/// A look into a command that need not be well formed.
pub trait Words {
    /// The first word, in upper case.
    fn name(&self) -> String;
    /// The words that come `distance` places after each `keyword`.
    fn after(&self, keyword: &str, distance: usize) -> impl Iterator<Item = &Vec<u8>>;
    /// The words after the first `keyword`, or none.
    fn rest_after(&self, keyword: &str) -> &[Vec<u8>];
    /// Whether any of `keywords` is among the arguments.
    fn has(&self, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| self.after(keyword, 0).next().is_some())
    }
}

impl Words for [Vec<u8>] {
    fn name(&self) -> String {
        String::from_utf8_lossy(&self[0]).to_ascii_uppercase()
    }

    fn after(&self, keyword: &str, distance: usize) -> impl Iterator<Item = &Vec<u8>> {
        self[1..]
            .windows(distance + 1)
            .filter(|window| window[0].eq_ignore_ascii_case(keyword.as_bytes()))
            .map(move |window| &window[distance])
    }

    fn rest_after(&self, keyword: &str) -> &[Vec<u8>] {
        let found = self.iter().position(|word| word.eq_ignore_ascii_case(keyword.as_bytes()));
        found.map_or(&[], |at| &self[at + 1..])
    }
}

/// The word as an integer.
pub fn integer(word: impl AsRef<[u8]>) -> Option<i64> {
    str::from_utf8(word.as_ref()).ok()?.parse().ok()
}
