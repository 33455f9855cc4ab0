//! The area of a search, and the members of a sorted set that lie in it.

use object::SortedSet;
use object::sorted_set::{Cut, Entry};

use super::cell::Cell;
use super::cover::{self, Bounds};
use super::point::Point;
use super::polygon::Polygon;

/// What `BYRADIUS` or `BYBOX` gives, in metres, or `BYPOLYGON`.
#[derive(Clone)]
pub(super) enum Shape {
    Circle { radius: f64 },
    Box { width: f64, height: f64 },
    Polygon(Polygon),
}

/// A shape around a point.
pub(super) struct Area {
    pub centre: Point,
    pub shape: Shape,
}

/// A member in an area.
#[derive(Clone, Copy)]
pub(super) struct Found<'a> {
    pub entry: Entry<'a>,
    /// From the centre, in metres.
    pub distance: f64,
}

impl Area {
    /// The members of `set` in the area: cell by cell, and by score within a cell.
    pub fn search<'a>(&self, set: &'a SortedSet) -> impl Iterator<Item = Found<'a>> {
        let cells = cover::cells(self.centre, self.bounds());
        let candidates = cells.map(Cell::scores).flat_map(|scores| {
            // The end of a cell is not looked for: a search may stop long before it.
            let from_start = set.range(set.between(Cut::BeforeScore(scores.start), Cut::End));
            from_start.take_while(move |entry| entry.score() < scores.end)
        });
        candidates.filter_map(|entry| {
            Some(Found { entry, distance: self.distance_inside(Point::from_score(entry.score()))? })
        })
    }

    fn bounds(&self) -> Bounds {
        match self.shape {
            Shape::Circle { radius } => Bounds::around(self.centre, radius, radius, radius),
            Shape::Box { width, height } => {
                Bounds::around(self.centre, width / 2.0, height / 2.0, width.hypot(height) / 2.0)
            }
            Shape::Polygon(ref polygon) => polygon.bounds(self.centre),
        }
    }

    /// The distance from the centre to `point`, if it is in the area. A box's height is measured
    /// along the centre's meridian, and its width at the latitude of `point`.
    fn distance_inside(&self, point: Point) -> Option<f64> {
        match self.shape {
            Shape::Circle { radius } => {
                Some(self.centre.distance(point)).filter(|&distance| distance <= radius)
            }
            Shape::Box { width, height } => {
                let corner = Point { longitude: self.centre.longitude, ..point };
                let inside = corner.distance(self.centre) <= height / 2.0
                    && point.distance(corner) <= width / 2.0;
                inside.then(|| self.centre.distance(point))
            }
            Shape::Polygon(ref polygon) => {
                polygon.contains(point).then(|| self.centre.distance(point))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use object::{Element, Thresholds};

    use super::*;

    #[test]
    fn a_search_finds_what_a_full_scan_finds() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut total = 0;
        for round in 0..400 {
            let size = 10f64.powf(1.0 + 4.5 * rng.f64());
            let mut within = |limit: f64| limit * (2.0 * rng.f64() - 1.0);
            let longitude = if round % 4 < 2 { within(180.0) } else { 179.999_99 };
            let centre = Point { longitude, latitude: within(75.0) };
            let shape = match round % 2 {
                0 => Shape::Circle { radius: size },
                _ => Shape::Box { width: size + within(size), height: size + within(size) },
            };
            let members = (0..100).map(|name: u32| {
                let longitude = (centre.longitude + within(size / 4e4) + 180.0).rem_euclid(360.0);
                let latitude = centre.latitude + within(size / 8e4);
                (name.to_string(), Point { longitude: longitude - 180.0, latitude }.score())
            });
            let members = members.collect::<Vec<_>>();
            let area = Area { centre, shape };
            let pairs = members.iter().map(|(name, score)| (Element::new(name.as_bytes()), *score));
            let set = SortedSet::from_pairs(pairs, &Thresholds::default());

            let scores = members.iter().map(|&(_, score)| score);
            let inside = |&score: &f64| area.distance_inside(Point::from_score(score)).is_some();
            let expected = scores.filter(inside).count();
            assert_eq!(area.search(&set).count(), expected, "{centre:?} {size}");
            total += expected;
        }
        assert!(total > 4000);
    }
}
