//! Which cells a search reads, and in which order.
//!
//! A search reads from a block of three columns and three rows around its centre. Columns depend
//! only on longitude and rows only on latitude, so each axis is worked out alone, and the cells are
//! the crossings. Replies without `ASC` or `DESC`, and those with `ANY`, show both the size of the
//! cells and their order, so both are as in Redis.

use super::cell::{Band, Cell, LATITUDES, LONGITUDES, Span};
use super::point::{EARTH_RADIUS, Point};

/// Half the width of the Mercator map at the equator, in metres.
const HALF_MAP: f64 = 20_037_726.37;

/// The depth at which an axis has just two bands. A search there reads both.
const COARSEST: u32 = 1;

/// How far an area extends.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// Not cut off at the map's edge. Longitudes may be reversed or NaN if the area passes a pole.
    pub longitudes: Span,
    pub latitudes: Span,
    /// The metres from its centre to its farthest point.
    pub farthest: f64,
}

impl Bounds {
    /// Of an area that reaches so many metres to either side of `centre`. Its width is measured
    /// along the edge nearer to a pole.
    pub fn around(centre: Point, east_west: f64, north_south: f64, farthest: f64) -> Self {
        let half_height = (north_south / EARTH_RADIUS).to_degrees();
        let polar_edge = (centre.latitude.abs() + half_height).to_radians();
        let half_width = (east_west / EARTH_RADIUS / polar_edge.cos()).to_degrees();
        let longitudes = Span::around(centre.longitude, half_width);
        Self { longitudes, latitudes: Span::around(centre.latitude, half_height), farthest }
    }
}

/// The cells to read for an area, each once, in the order of [`search_order`].
pub(super) fn cells(centre: Point, bounds: Bounds) -> impl Iterator<Item = Cell> {
    let across = Extent { axis: LONGITUDES, centre: centre.longitude, bounds: bounds.longitudes };
    let along = Extent { axis: LATITUDES, centre: centre.latitude, bounds: bounds.latitudes };
    // Redis goes one level up, and no more, if the block is too small for the area.
    let nominal = nominal_depth(centre.latitude, bounds.farthest);
    let too_small = across.overflows(nominal) || along.overflows(nominal);
    let depth = (nominal - u32::from(too_small)).max(COARSEST);

    let mut cells = Vec::with_capacity(9);
    for (row_side, row) in along.bands(depth) {
        cells.extend(across.bands(depth).map(|(column_side, column)| {
            (search_order(column_side, row_side), Cell::crossing(column, row))
        }));
    }
    cells.sort_unstable_by_key(|&(order, _)| order);
    cells.into_iter().map(|(_, cell)| cell)
}

/// Where a column or row lies, seen from the one that holds the centre.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Centre,
    /// East or north.
    Above,
    /// West or south.
    Below,
}

/// The centre's cell comes first, then the rest of its column, then the rest of its row, then the
/// corners. Within each group north comes before south, and then east before west.
fn search_order(column: Side, row: Side) -> impl Ord + Copy {
    (column != Side::Centre, row != Side::Centre, row, column)
}

/// The greatest depth at which half a column is wider than `metres`. A column counts as half as
/// wide as at the equator beyond 66°, and a quarter as wide beyond 80°.
fn nominal_depth(latitude: f64, metres: f64) -> u32 {
    let half_map = match latitude.abs() {
        ..=66.0 => HALF_MAP,
        ..=80.0 => HALF_MAP / 2.0,
        _ => HALF_MAP / 4.0,
    };
    let is_wider = |&depth: &u32| half_map > metres * f64::from(1 << depth);
    (COARSEST..=Cell::FINEST).rfind(is_wider).unwrap_or(COARSEST)
}

/// An area's bounding box on one axis of the map, in degrees.
struct Extent {
    axis: Span,
    centre: f64,
    bounds: Span,
}

impl Extent {
    /// Whether the bounds pass the far edge of a neighbour of the centre's band. A neighbour across
    /// the edge of the map has the degrees of the other end, so the bounds count as passing it.
    fn overflows(&self, depth: u32) -> bool {
        let [below, above] = Band::around(self.axis, self.centre, depth).neighbours();
        self.bounds.min < below.degrees().min || self.bounds.max > above.degrees().max
    }

    /// The centre's band, and each neighbour unless the bounds end short of it.
    fn bands(&self, depth: u32) -> impl Iterator<Item = (Side, Band)> {
        let centre = Band::around(self.axis, self.centre, depth);
        let [below, above] = centre.neighbours();
        let (skips_above, skips_below) = match depth {
            // Both neighbours are the same band.
            COARSEST => (false, true),
            _ => (self.bounds.max < centre.degrees().max, self.bounds.min > centre.degrees().min),
        };
        let above = (!skips_above).then_some((Side::Above, above));
        let below = (!skips_below).then_some((Side::Below, below));
        [Some((Side::Centre, centre)), above, below].into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn circle(longitude: f64, latitude: f64, radius: f64) -> Vec<Cell> {
        let centre = Point { longitude, latitude };
        cells(centre, Bounds::around(centre, radius, radius, radius)).collect()
    }

    #[test]
    fn cells_come_as_centre_column_row_corners() {
        // The middle of a cell at depth 8, and a radius a little above half its width.
        let (width, height) = (360.0 / 256.0, 2.0 * LATITUDES.max / 256.0);
        let (longitude, latitude) = (10.5 * width, 60.5 * height);
        let steps = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)];
        let expected = steps.map(|(east, north)| {
            let longitude = longitude + f64::from(east) * width;
            let latitude = latitude + f64::from(north) * height;
            Cell::around(Point { longitude, latitude }, 8, LATITUDES)
        });
        assert_eq!(circle(longitude, latitude, 70_000.0), expected);
        assert_eq!(circle(longitude, latitude, 45_000.0), expected[..3]);
    }

    #[test]
    fn cells_are_larger_towards_the_poles() {
        let depths = [0.0, 66.0, -66.1, 80.0, 80.1].map(|latitude| nominal_depth(latitude, 1000.0));
        assert_eq!(depths, [14, 14, 13, 13, 12]);
        assert_eq!(nominal_depth(85.0, 0.0), Cell::FINEST);
        assert_eq!(nominal_depth(0.0, f64::INFINITY), COARSEST);
    }

    #[test]
    fn no_cell_is_read_twice() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let mut pick = |max: f64| [-max, max, max * (2.0 * rng.f64() - 1.0)][rng.usize(..3)];
            let (longitude, latitude) = (pick(LONGITUDES.max), pick(LATITUDES.max));
            let radius = [0.0, f64::INFINITY, 10f64.powf(9.0 * rng.f64())][rng.usize(..3)];
            let cells = circle(longitude, latitude, radius);
            for (at, cell) in cells.iter().enumerate() {
                assert!(!cells[..at].contains(cell), "{longitude} {latitude} {radius}");
            }
        }
    }
}
