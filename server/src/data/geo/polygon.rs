//! The area of Valkey's `BYPOLYGON`. Its edges are straight on a map of longitudes and latitudes.

use super::cell::Span;
use super::cover::Bounds;
use super::point::Point;

/// Three vertices or more. The last is joined to the first.
#[derive(Clone)]
pub(super) struct Polygon(pub Vec<Point>);

impl Polygon {
    /// The point from which distances are measured: where the mean of the vertices, taken in space,
    /// lies on the globe.
    pub fn centre(&self) -> Point {
        let mut sum = [0.0; 3];
        for vertex in &self.0 {
            let (longitude, latitude) =
                (vertex.longitude.to_radians(), vertex.latitude.to_radians());
            sum[0] += latitude.cos() * longitude.cos();
            sum[1] += latitude.cos() * longitude.sin();
            sum[2] += latitude.sin();
        }
        let [x, y, z] = sum;
        let degrees = |radians: f64| radians / 1f64.to_radians();
        Point { longitude: degrees(y.atan2(x)), latitude: degrees(z.atan2((x * x + y * y).sqrt())) }
    }

    pub fn bounds(&self, centre: Point) -> Bounds {
        let span = |degrees: fn(&Point) -> f64| Span {
            min: self.0.iter().map(degrees).fold(f64::INFINITY, f64::min),
            max: self.0.iter().map(degrees).fold(f64::NEG_INFINITY, f64::max),
        };
        let longitudes = span(|vertex| vertex.longitude);
        let latitudes = span(|vertex| vertex.latitude);
        let corners = [longitudes.min, longitudes.max].into_iter().flat_map(|longitude| {
            [latitudes.min, latitudes.max].map(|latitude| Point { longitude, latitude })
        });
        let farthest = corners.map(|corner| centre.distance(corner)).fold(0.0, f64::max);
        Bounds { longitudes, latitudes, farthest }
    }

    /// Whether a line from `point` to the east crosses an odd number of edges.
    pub fn contains(&self, point: Point) -> bool {
        let edges = self.0.iter().zip(self.0.iter().cycle().skip(self.0.len() - 1));
        let crosses = |(from, to): &(&Point, &Point)| {
            let rise = point.latitude - from.latitude;
            let run = (to.longitude - from.longitude) * rise / (to.latitude - from.latitude);
            (from.latitude > point.latitude) != (to.latitude > point.latitude)
                && point.longitude < run + from.longitude
        };
        edges.filter(crosses).count() % 2 == 1
    }
}
