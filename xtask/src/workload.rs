//! Random commands from lines of text.
//!
//! `;` parts the commands of a line. Each `#` is a random digit, `^` a value of up to 2,000 bytes,
//! mostly short, and `~` a space within a word. A run of `%` is random digits too, but the same ones
//! throughout the line.

use fastrand::Rng;

use crate::connection::Command;

/// The commands of one of `lines`.
pub fn draw(lines: &[&str], rng: &mut Rng) -> Vec<Command> {
    let (mut line, mut shared, mut run) = (String::new(), Vec::new(), 0);
    for letter in lines[rng.usize(..lines.len())].chars() {
        run = if letter == '%' { run + 1 } else { 0 };
        match letter {
            '%' => {
                shared.resize_with(run.max(shared.len()), || rng.digit(10));
                line.push(shared[run - 1]);
            }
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
