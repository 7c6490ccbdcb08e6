//! A plot's axis: round ticks, and the place of a value along it.

use super::number;

#[derive(Clone, Copy, Debug)]
pub(super) struct Axis {
    low: f64,
    high: f64,
    step: f64,
    /// Where `low` and `high` are drawn.
    pixels: (f64, f64),
}

impl Axis {
    /// Spans the values, out to the next round ticks if `padded`.
    pub(super) fn new(values: impl Iterator<Item = f64>, pixels: (f64, f64), padded: bool) -> Self {
        let (mut low, mut high) = crate::measure::range(values).unwrap_or((0.0, 1.0));
        if high - low < 1e-9 {
            let spread = (high.abs() * 0.05).max(if high == 0.0 { 1.0 } else { 1e-6 });
            (low, high) = (if low == 0.0 { 0.0 } else { low - spread }, high + spread);
        }
        let rough = (high - low) / 7.0;
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|round| round * power >= rough).unwrap_or(10.0) * power;
        if padded {
            (low, high) = ((low / step + 1e-6).floor() * step, (high / step - 1e-6).ceil() * step);
        }
        Self { low, high, step, pixels }
    }

    /// The same axis with no ticks between whole numbers.
    pub(super) fn whole(self) -> Self {
        Self { step: self.step.max(1.0), ..self }
    }

    pub(super) fn place(&self, value: f64) -> f64 {
        let pixel = self.pixels.0 + (value - self.low) / (self.high - self.low) * (self.pixels.1 - self.pixels.0);
        (pixel * 10.0).round() / 10.0
    }

    /// Each tick's place and label.
    pub(super) fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10() - 1e-6).ceil().max(0.0) as usize;
        let (first, last) = ((self.low / self.step - 1e-6).ceil(), (self.high / self.step + 1e-6).floor());
        let values = (first as i64..=last as i64).map(|tick| tick as f64 * self.step);
        values.map(move |value| (self.place(value), number(value, decimals)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(values: &[f64]) -> Vec<String> {
        Axis::new(values.iter().copied(), (0.0, 100.0), true).ticks().map(|(_, label)| label).collect()
    }

    #[test]
    fn ticks_are_round_and_cover_the_values() {
        assert_eq!(labels(&[0.934, 1.021]), ["0.92", "0.94", "0.96", "0.98", "1.00", "1.02", "1.04"]);
        assert_eq!(labels(&[-40.0, 175.0]), ["-50", "0", "50", "100", "150", "200"]);
        assert_eq!(labels(&[0.0, 0.0]), labels(&[]));
    }
}
