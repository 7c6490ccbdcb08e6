//! Line and bar plots as inline SVG.

use maud::{Markup, html};

use super::axis::Axis;
use super::number;

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 290.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 14.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 46.0;
/// Curves with no more points than this show each one.
const MARKED_POINTS: usize = 16;
/// How many colours the style sheet has.
const COLOURS: usize = 6;

/// One line, or one bar in each group.
#[derive(Clone, Debug)]
pub(crate) struct Curve {
    /// Left out of the legend if empty.
    name: String,
    points: Vec<(f64, f64)>,
    /// None for a limit.
    colour: Option<usize>,
    dashed: bool,
}

impl Curve {
    pub(crate) fn new(name: &str, colour: usize, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let points = points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        Self { name: name.to_owned(), points, colour: Some(colour % COLOURS), dashed: false }
    }

    pub(crate) fn limit(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { colour: None, ..Self::new(name, 0, points).dashed() }
    }

    pub(crate) fn dashed(self) -> Self {
        Self { dashed: true, ..self }
    }

    fn class(&self) -> String {
        let colour = self.colour.map_or("limit".to_owned(), |colour| format!("c{colour}"));
        if self.dashed { colour + " dashed" } else { colour }
    }
}

#[derive(Clone, Debug)]
enum Across {
    Figures(&'static str),
    /// Groups of bars, with the decimals of their labels.
    Groups(Vec<String>, usize),
}

#[derive(Clone, Debug)]
pub(crate) struct Plot {
    title: String,
    across: Across,
    up: &'static str,
    curves: Vec<Curve>,
}

impl Plot {
    pub(crate) fn lines(title: &str, across: &'static str, up: &'static str, curves: Vec<Curve>) -> Self {
        Self { title: title.to_owned(), across: Across::Figures(across), up, curves }
    }

    /// A bar for each named value, each in the colour of its place.
    pub(crate) fn bars(title: &str, up: &'static str, decimals: usize, bars: Vec<(&str, f64)>) -> Self {
        let curves = bars.iter().enumerate().map(|(at, bar)| Curve::new("", at, [(at as f64, bar.1)])).collect();
        let names = bars.iter().map(|bar| bar.0.to_owned()).collect();
        Self { title: title.to_owned(), across: Across::Groups(names, decimals), up, curves }
    }

    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.curves.iter().flat_map(|curve| curve.points.iter().copied())
    }

    pub(super) fn render(&self) -> Markup {
        // Bars stand on zero, and their labels need room.
        let bars = matches!(self.across, Across::Groups(..));
        let heights = self.points().flat_map(|(_, y)| if bars { [0.0, y * 1.12] } else { [y, y] });
        let up = Axis::new(heights, (BOTTOM, TOP), true);
        let up = if self.points().all(|(_, y)| y.fract() == 0.0) { up.whole() } else { up };
        html! {
            figure {
                figcaption { (self.title) }
                svg viewBox=(format!("0 0 {WIDTH} {HEIGHT}")) role="img" aria-label=(self.title) {
                    @for (y, label) in up.ticks() {
                        line.grid x1=(LEFT) x2=(RIGHT) y1=(y) y2=(y) {}
                        text.end x=(LEFT - 6.0) y=(y + 4.0) { (label) }
                    }
                    text.name transform=(format!("translate(13 {}) rotate(-90)", (TOP + BOTTOM) / 2.0)) { (self.up) }
                    @match &self.across {
                        Across::Figures(name) => (self.draw_lines(name, &up)),
                        Across::Groups(names, decimals) => (self.draw_bars(names, *decimals, &up)),
                    }
                }
                ul.legend {
                    @for curve in self.curves.iter().filter(|curve| !curve.name.is_empty()) {
                        li { span class=(curve.class()) {} (curve.name) }
                    }
                }
            }
        }
    }

    fn draw_lines(&self, name: &str, up: &Axis) -> Markup {
        let across = Axis::new(self.points().map(|(x, _)| x), (LEFT + 6.0, RIGHT - 6.0), false);
        let across = if self.points().all(|(x, _)| x.fract() == 0.0) { across.whole() } else { across };
        let path = |curve: &Curve| {
            let points = curve.points.iter().map(|&(x, y)| format!("{},{}", across.place(x), up.place(y)));
            points.collect::<Vec<_>>().join(" ")
        };
        html! {
            @for (x, label) in across.ticks() {
                line.grid x1=(x) x2=(x) y1=(BOTTOM) y2=(BOTTOM + 5.0) {}
                text x=(x) y=(BOTTOM + 19.0) { (label) }
            }
            text.name x=((LEFT + RIGHT) / 2.0) y=(HEIGHT - 6.0) { (name) }
            @for curve in &self.curves {
                g class=(curve.class()) {
                    polyline points=(path(curve)) {}
                    @if curve.colour.is_some() && curve.points.len() <= MARKED_POINTS {
                        @for &(x, y) in &curve.points { circle cx=(across.place(x)) cy=(up.place(y)) r="3" {} }
                    }
                }
            }
        }
    }

    fn draw_bars(&self, names: &[String], decimals: usize, up: &Axis) -> Markup {
        let slot = (RIGHT - LEFT) / names.len() as f64;
        html! {
            @for (at, (name, curve)) in names.iter().zip(&self.curves).enumerate() {
                @let middle = (LEFT + slot * (at as f64 + 0.5)).round();
                text x=(middle) y=(BOTTOM + 19.0) { (name) }
                @for &(_, value) in &curve.points {
                    @let (top, foot) = (up.place(value.max(0.0)), up.place(value.min(0.0)));
                    rect class=(curve.class()) x=(middle - 26.0) y=(top) width="52" height=((foot - top).round().max(1.0)) {}
                    text.value x=(middle) y=(if value < 0.0 { foot + 15.0 } else { top - 5.0 }) { (number(value, decimals)) }
                }
            }
        }
    }
}
