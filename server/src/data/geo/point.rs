//! Points on the Earth, the distances between them, and the scores that stand for them.

use super::cell::{Cell, LATITUDES, LONGITUDES, Span};

/// The radius of the sphere on which Redis measures, in metres.
pub(super) const EARTH_RADIUS: f64 = 6_372_797.560_856;

/// A place, in degrees.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub longitude: f64,
    pub latitude: f64,
}

impl Point {
    /// Whether a score can stand for the point. None does near the poles.
    pub fn is_on_the_map(self) -> bool {
        LONGITUDES.contains(self.longitude) && LATITUDES.contains(self.latitude)
    }

    /// The score of a member at this point.
    pub fn score(self) -> f64 {
        Cell::around(self, Cell::FINEST, LATITUDES).scores().start
    }

    /// The middle of the cell that a score names. Any score gives some point on the map.
    pub fn from_score(score: f64) -> Self {
        let cell = Cell::from_score(score);
        Self {
            longitude: LONGITUDES.clamp(cell.longitudes().middle()),
            latitude: LATITUDES.clamp(cell.latitudes().middle()),
        }
    }

    /// The standard geohash, whose latitudes reach the poles. A score has bits for ten letters;
    /// the eleventh is always `0`.
    pub fn geohash(self) -> [u8; 11] {
        const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
        let bits = Cell::around(self, Cell::FINEST, Span::within(90.0)).bits();
        let mut letters = [ALPHABET[0]; 11];
        for (letter, place) in letters.iter_mut().zip((0..10).rev()) {
            *letter = ALPHABET[(bits >> (2 + 5 * place)) as usize % ALPHABET.len()];
        }
        letters
    }

    /// The metres to `other` along a great circle, by the haversine formula.
    pub fn distance(self, other: Self) -> f64 {
        let (from, to) = (self.latitude.to_radians(), other.latitude.to_radians());
        let across = ((other.longitude.to_radians() - self.longitude.to_radians()) / 2.0).sin();
        if across == 0.0 {
            return EARTH_RADIUS * (to - from).abs();
        }
        let along = ((to - from) / 2.0).sin();
        let haversine = along * along + from.cos() * to.cos() * across * across;
        2.0 * EARTH_RADIUS * haversine.min(1.0).sqrt().asin()
    }
}
