//! Draws the ratios of a run as an SVG picture: a bar for each, against a line for the peer.

use std::fmt::{self, Display, Formatter};

const WIDTH: usize = 760;
/// Where the bars start, and how long the longest is.
const LEFT: f64 = 290.0;
const LONGEST: f64 = 410.0;
const ROW: usize = 19;

/// One ratio to the better peer.
pub struct Bar {
    pub name: &'static str,
    pub ratio: f64,
    /// Whether ours is at least as good.
    pub is_ahead: bool,
}

/// Two panels of bars. Its `Display` is the SVG.
#[derive(Default)]
pub struct Chart {
    /// What the line at 1 stands for.
    pub peers: String,
    pub speed: Vec<Bar>,
    pub memory: Vec<Bar>,
}

impl Display for Chart {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let panels = [
            ("Operations per server CPU second: longer is better", &self.speed),
            ("Resident memory: shorter is better", &self.memory),
        ];
        let panels = panels.iter().filter(|(_, bars)| !bars.is_empty());
        let height = ROW * (2 + panels.clone().map(|(_, bars)| bars.len() + 2).sum::<usize>());
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="12" fill="#222">
<rect width="100%" height="100%" fill="#fff"/>"##
        )?;
        let mut top = ROW;
        for (title, bars) in panels {
            panel(f, top, title, bars)?;
            top += ROW * (bars.len() + 2);
        }
        let peers = self.peers.replace('&', "&amp;").replace('<', "&lt;");
        writeln!(
            f,
            r##"<text x="12" y="{top}" fill="#555">The line is the better of {peers} in the same run. An orange bar is behind it.</text>
</svg>"##
        )
    }
}

fn panel(f: &mut Formatter<'_>, top: usize, title: &str, bars: &[Bar]) -> fmt::Result {
    let unit = LONGEST / bars.iter().map(|bar| bar.ratio).fold(1.0, f64::max);
    writeln!(f, r#"<text x="12" y="{}" font-weight="bold">{title}</text>"#, top + 4)?;
    for (index, Bar { name, ratio, is_ahead }) in bars.iter().enumerate() {
        let (y, length) = (top + ROW * (index + 1), ratio * unit);
        let name = name.trim_start_matches("Memory: ");
        let colour = if *is_ahead { "#3572a5" } else { "#d9822b" };
        writeln!(
            f,
            r#"<text x="{}" y="{baseline}" text-anchor="end">{name}</text><rect x="{LEFT}" y="{}" width="{length:.0}" height="14" fill="{colour}"/><text x="{:.0}" y="{baseline}">{ratio:.2}</text>"#,
            LEFT - 8.0,
            y - 7,
            LEFT + length.max(unit) + 6.0,
            baseline = y + 4,
        )?;
    }
    let (x, length) = (LEFT + unit, ROW * bars.len());
    writeln!(f, r##"<path d="M{x:.0} {}v{length}" stroke="#222"/>"##, top + ROW / 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bars_and_the_peers_line_share_a_scale() {
        let bar = |ratio, is_ahead| Bar { name: "GET", ratio, is_ahead };
        let speed = vec![bar(2.0, true), bar(0.5, false)];
        let svg = Chart { peers: "a & b".into(), speed, memory: Vec::new() }.to_string();
        for part in [r##"width="410" height="14" fill="#3572a5""##, r#"width="102""#, "M495 "] {
            assert!(svg.contains(part), "{part} in {svg}");
        }
        assert!(svg.contains("a &amp; b") && !svg.contains("Resident"));
    }
}
