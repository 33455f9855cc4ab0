//! Taking the annotations out of an AOF. They are lines that start with `#` where a command could, and
//! a server would answer each with an error.

/// Follows a stream of requests, however it is cut up. What it cannot follow it passes on, for the
/// server to refuse.
#[derive(Default)]
pub struct Filter {
    state: State,
    /// The arguments of the present request that have yet to start.
    arguments: u64,
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    LineStart,
    Annotation,
    Inline,
    /// In the line of `*` or of `$`, with its number so far.
    Count(u64),
    Length(u64),
    /// With the bytes that are left of an argument and its line end.
    Argument(u64),
}

impl Filter {
    /// The next bytes, without annotations.
    pub fn pass(&mut self, mut bytes: &[u8]) -> Vec<u8> {
        let mut kept = Vec::with_capacity(bytes.len());
        while let Some(&byte) = bytes.first() {
            let extend = |number: u64| match byte {
                b'0'..=b'9' => number.saturating_mul(10).saturating_add((byte - b'0').into()),
                _ => number,
            };
            let mut taken = 1;
            let next = match (self.state, byte) {
                (State::LineStart, b'$') if self.arguments > 0 => State::Length(0),
                (State::LineStart, b'#') if self.arguments == 0 => State::Annotation,
                (State::LineStart, b'*') => State::Count(0),
                (State::LineStart | State::Inline | State::Annotation, b'\n') => State::LineStart,
                (State::LineStart | State::Inline, _) | (State::Count(_), b'-') => State::Inline,
                (State::Annotation, _) => State::Annotation,
                (State::Count(count), b'\n') => {
                    self.arguments = count;
                    State::LineStart
                }
                (State::Length(length), b'\n') => {
                    self.arguments -= 1;
                    State::Argument(length.saturating_add(2))
                }
                (State::Count(count), _) => State::Count(extend(count)),
                (State::Length(length), _) => State::Length(extend(length)),
                (State::Argument(left), _) => {
                    taken = left.min(bytes.len() as u64);
                    if taken == left { State::LineStart } else { State::Argument(left - taken) }
                }
            };
            let run;
            (run, bytes) = bytes.split_at(taken as usize);
            if ![self.state, next].iter().any(|it| matches!(it, State::Annotation)) {
                kept.extend_from_slice(run);
            }
            self.state = next;
        }
        kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_line_between_commands_is_an_annotation() {
        let commands =
            ["*2\r\n$4\r\nECHO\r\n$7\r\n#a\r\n#b\n\r\n", "*-1\r\nECHO #c\r\n", "*1\r\n$0\r\n\r\n"];
        let input = format!("#TS:1\r\n{}#CRC64:0\r\n", commands.join("#CRC64:1\r\n"));
        for size in 1..input.len() {
            let mut filter = Filter::default();
            let passed = input.as_bytes().chunks(size).flat_map(|bytes| filter.pass(bytes));
            assert_eq!(Vec::from_iter(passed), commands.concat().as_bytes());
        }
    }
}
