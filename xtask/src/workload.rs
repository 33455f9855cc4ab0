//! Random commands from lines of text.
//!
//! `;` parts the commands of a line. Each `#` is a random digit, `^` a value of up to 2,000 bytes,
//! mostly short, and `~` a space within a word.

use fastrand::Rng;

use crate::connection::Command;

/// The commands of one of `lines`.
pub fn draw(lines: &[&str], rng: &mut Rng) -> Vec<Command> {
    let mut line = String::new();
    for letter in lines[rng.usize(..lines.len())].chars() {
        match letter {
            '#' => line.push(rng.digit(10)),
            '^' => {
                let longest = [20, 20, 200, 2000][rng.usize(..4)];
                line.extend(std::iter::repeat_n(rng.alphabetic(), rng.usize(1..=longest)));
            }
            _ => line.push(letter),
        }
    }
    let argv = |text: &str| text.split(' ').map(|it| it.replace('~', " ").into()).collect();
    line.split(';').map(argv).collect()
}
